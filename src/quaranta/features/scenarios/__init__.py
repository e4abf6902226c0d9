"""Running a study's scenarios: once, over posterior draws, or stochastically."""
