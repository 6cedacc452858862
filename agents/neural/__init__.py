"""Routers that are networks, trained on Stable-Baselines3."""
