"""Standard errors that hold whatever the distribution of a history's noise."""

from itertools import takewhile

import numpy as np
from scipy import stats

from alloc_env.support.arrays import Floats
from experiments.fitting.level import STRAIGHT, Level, knot_weights


def relative_sigma_error(errors: Floats) -> float:
    """The standard error of the root mean square of `errors`, as a fraction of it.

    It comes from the spread of their squares, and their autocorrelation where spikes last. A spread that
    rests on a few spikes has few degrees of freedom, by Satterthwaite's rule, and is widened so that
    1.96 of it still make a 95 % interval.
    """
    n, squares = len(errors), errors**2 / np.mean(errors**2) - 1
    if np.mean(squares**2) < 1e-12:
        return 0.0
    correlations = (squares[lag:] @ squares[:-lag] / (squares @ squares) for lag in range(1, n // 4))
    inflation = 1 + 2 * sum(takewhile(lambda value: value > 2 / np.sqrt(n), correlations))
    freedom = 2 * n / inflation / max(np.mean(squares**4) / np.mean(squares**2) ** 2 - 1, 2.0)
    widening = stats.t.ppf(0.975, max(freedom, 2.0)) / stats.norm.ppf(0.975)
    return float(widening * np.sqrt(inflation * np.mean(squares**2) / n) / 2)


def line_errors(level: Level, long_run: Floats) -> dict[str, float]:
    """Those of `mean` and any `trend`, by the sandwich formula.

    `long_run` is each period's forecast error times the sum of its effects on all later periods.
    """
    weights, line = knot_weights(len(level.knots), level.periods), level.line
    influence = np.linalg.pinv(weights * level.means / line**2 @ weights.T) @ (weights * long_run / line)
    influence *= np.sqrt(np.count_nonzero(level.means) / level.freedom)
    errors = {"mean": float(np.linalg.norm(influence[0]))}
    if len(level.knots) == STRAIGHT:
        errors["trend"] = float(np.linalg.norm(influence[1] - influence[0])) / (level.episode.periods - 1)
    return errors
