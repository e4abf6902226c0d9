"""The parts of a report, one file each. Each takes an outcome and returns a `Part`."""
