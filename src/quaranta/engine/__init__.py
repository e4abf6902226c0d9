"""Couplings, the stepper and simulate(). No files, no printing."""
