"""Stable-Baselines3 checkpoints that release 1.1 saved name their policy's class by this path."""

from agents.neural.policies import (
    SharedDQNPolicy,
    SharedMaskablePolicy,
    SharedOrderPolicy,
    SharedPeriodPolicy,
)

__all__ = ["SharedDQNPolicy", "SharedMaskablePolicy", "SharedOrderPolicy", "SharedPeriodPolicy"]
