"""The search for a reopening plan."""
