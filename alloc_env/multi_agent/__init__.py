"""Sellers as agents: markets that step a period at a time, what a seller observes, and PettingZoo."""
