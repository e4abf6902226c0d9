"""Cost-effectiveness analysis: which scenario is worth its cost, and how sure that choice is."""
