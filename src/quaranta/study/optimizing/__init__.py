"""The search for a study's best plan."""
