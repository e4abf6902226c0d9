"""A first study from the user's own places and counts, with each guess marked."""
