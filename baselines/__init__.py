"""Routers that do not learn. Each takes a scenario, and `env`, `allocation`, `seed` and `sellers` by name."""

from baselines.feedback import Feedback
from baselines.linear import LinearRouter, OffsetTracking, Uniform
from baselines.randomized import Lots, Lottery, Random
from baselines.tailored import Tailored

__all__ = ["Feedback", "LinearRouter", "Lots", "Lottery", "OffsetTracking", "Random", "Tailored", "Uniform"]
