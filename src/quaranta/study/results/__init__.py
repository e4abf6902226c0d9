"""What is kept of runs, and the outcome that holds it."""
