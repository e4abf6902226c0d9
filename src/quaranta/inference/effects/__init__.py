"""What a fit says of its measures: the contrasts between their levels, and placebo checks."""
