"""A comparison at each value of a setting."""
