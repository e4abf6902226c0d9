"""One package for each thing that a study can ask for. See docs/architecture.md."""
