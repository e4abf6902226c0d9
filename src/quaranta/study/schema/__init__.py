"""The study file, key by key."""
