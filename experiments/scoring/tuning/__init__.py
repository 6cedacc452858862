"""The baselines of a comparison, and their tuning."""
