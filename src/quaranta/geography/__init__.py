"""Places, regions, ages, contacts, flows and boundaries."""
