"""Verdicts on tables of counts, and the σ_LB check."""
