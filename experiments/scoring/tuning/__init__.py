"""The baselines of a comparison, and their tuning."""

from experiments.scoring.tuning.tuner import BASELINES, make_baseline

__all__ = ["BASELINES", "make_baseline"]
