"""Demand as it is played: counts, and how far any process is from its settings."""
