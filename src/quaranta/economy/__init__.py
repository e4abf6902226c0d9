"""Labour, income and care costs from a trajectory."""
