"""The isolation that offsets a rise in transmission."""
