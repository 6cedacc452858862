"""Scores on one task of the suite: 0 at the uniform split, and 1 at the best baseline or reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from alloc_env.support.arrays import Floats
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.judge.intervals import mean_interval
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Result, Standing


def counted_payoff(evaluation: Evaluation) -> float:
    """Where sellers have answered, the lower of the two."""
    answered = evaluation.answered_payoff
    return evaluation.payoff if answered is None else min(evaluation.payoff, answered)


@dataclass(frozen=True)
class TaskScores:
    """A run is one training seed of a router, or the one evaluation of a router that is not trained."""

    name: str
    board: Leaderboard
    failed: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by router, the cause for each run
    references: Sequence[str] = ()  # the routers whose best scores 1, if not the baselines

    @cached_property
    def best(self) -> Result | None:
        """The router that scores 1."""
        if not self.references:
            return self.board.best_baseline
        rows = [self._standings[name] for name in self.references if self.ranked(name)]
        results = [row.results[0] for row in rows if not row.uses_tolerance]
        return max(results, key=lambda result: counted_payoff(result.evaluation), default=None)

    @property
    def yardstick(self) -> str:
        return "reference" if self.references else "baseline"

    @cached_property
    def unscored_because(self) -> str | None:
        """Why the task has no scale, or None."""
        if self.best is None or "uniform" not in self._standings:
            return f"the {self.yardstick}s have no result"
        if counted_payoff(self.best.evaluation) <= counted_payoff(
            self.board["uniform"].results[0].evaluation
        ):
            return f"no {self.yardstick} is ahead of the uniform split"
        return None

    def scores(self, router: str) -> Floats:
        """Of each run, with those that failed last."""
        return np.asarray(self.reweighted(router, np.ones((1, self.board.episodes)))[0])

    def score(self, router: str) -> float | None:
        return None if self.unscored_because else float(self.scores(router).mean())

    def reweighted(self, router: str, counts: Floats) -> Floats:
        """[samples, runs] scores, if each sample held each episode as often as `counts` says.

        A run that failed scores 0. If any run is unranked, none scores more. One that uses the audit's
        tolerance loses what its favours earned, and cannot score over 1.
        """
        assert self.best

        def mean(evaluation: Evaluation) -> Floats:
            played = [each for each in (evaluation.payoffs, evaluation.answered_payoffs) if len(each)]
            return np.asarray(np.min([counts @ payoffs for payoffs in played], axis=0) / self.board.episodes)

        zero = mean(self.board["uniform"].results[0].evaluation)
        unit = np.maximum(mean(self.best.evaluation) - zero, np.spacing(np.abs(zero) + 1))
        runs, standing = [], self._standings.get(router)
        for result in standing.results if standing else ():
            run = result.evaluation
            favours, most = (max(run.gain_from_favours, 0), 1) if run.uses_tolerance else (0, np.inf)
            runs.append(np.minimum((mean(run) - favours - zero) / unit, most if self.ranked(router) else 0))
        return np.stack(runs + [np.zeros(len(counts))] * len(self.failed.get(router, ())), axis=1)

    def ranked(self, router: str) -> bool:
        return router in self._standings and self._standings[router].ranked

    def mark(self, router: str) -> str:
        """What holds the score down, if anything does."""
        if router in self.failed:
            return "no result"
        standing = self._standings[router]
        return "unranked" if not standing.ranked else "uses tolerance" if standing.uses_tolerance else ""

    def worded(self, router: str) -> str:
        return "" if (score := self.score(router)) is None else f"{score:z.2f}"

    def remark(self, router: str) -> str | None:
        """Why the router's score is held down, if it has no result or no rank."""
        if router in self.failed:
            return f"{router} has no result: {self.failed[router][0].removeprefix(f'{router}: ')}."
        because = self._standings[router].unranked_because
        return because and f"{router} is not ranked: {because}."

    @property
    def notes(self) -> list[str]:
        if self.unscored_because:
            return [f"{self.name} has no scores: {self.unscored_because}."]
        assert self.best
        lead = self.best.evaluation.payoffs - self.board["uniform"].results[0].evaluation.payoffs
        if mean_interval(lead)[0] <= 0:
            return [
                f"On {self.name} the best {self.yardstick} may lead the uniform split by chance, "
                "so scores are noisy."
            ]
        return []

    def to_dict(self) -> dict[str, Any]:
        """The leaderboard's keys, with a score for each router, and a row for one that has no result too."""
        summary = self.board.to_dict()
        blank = dict.fromkeys(each.name for each in fields(Standing) if each.name != "results")
        summary["routers"] += [
            blank | {"name": name, "unranked_because": f"no result: {causes[0]}", "seeds": [], "rank": None}
            for name, causes in self.failed.items()
            if name not in self._standings
        ]
        for row in summary["routers"]:
            row["score"] = self.score(row["name"])
            row["scores"] = [] if self.unscored_because else self.scores(row["name"]).tolist()
        return {"name": self.name, "scores_one": self.best and self.best.name} | summary

    @cached_property
    def _standings(self) -> dict[str, Standing]:
        return {standing.name: standing for standing in self.board.standings}
