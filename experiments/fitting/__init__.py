"""A demand history as a scenario."""
