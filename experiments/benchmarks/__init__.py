"""Measurements of speed and memory, of the audit's error rates, and of endurance."""
