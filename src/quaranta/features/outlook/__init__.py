"""The fitted baseline's next weeks, set beside the forecast from the same counts."""
