"""One package for each thing that a study can ask for. `pipeline` says what each defines."""
