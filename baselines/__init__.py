"""Routers that do not learn: the paper's policy, and others to compare a trained router with."""

from baselines.feedback import Feedback
from baselines.linear import LinearRouter, OffsetTracking, Uniform
from baselines.randomized import Lots, Lottery, Random
from baselines.tailored import Tailored

__all__ = ["Feedback", "LinearRouter", "Lots", "Lottery", "OffsetTracking", "Random", "Tailored", "Uniform"]
