"""Models declared as transitions, and the built-in ones."""
