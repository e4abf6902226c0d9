"""The order in which an epidemic reaches each area."""
