"""Measurements of speed and memory, of the audit's error rates, and of endurance."""

from alloc_env.support.moved import keep_paths

keep_paths(__name__, {"markets": "experiments.random_markets"})
