"""The study file: its schema, running one and writing its outputs."""
