"""The suite's scores: gain shares on each task, and their mean over tasks and training seeds.

The interquartile mean and the performance profiles are those of Agarwal, Schwarzer, Castro, Courville and
Bellemare, *Deep Reinforcement Learning at the Edge of the Statistical Precipice*.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from alloc_env.support.arrays import Floats, Ints
from alloc_env.support.intervals import margin
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.tables import Cells, Table, optional

VERSION = 3  # a change to the tasks, their scenarios or the score makes a new one
SAMPLES = 2000  # of the bootstrap
MARKS = ("unranked", "uses tolerance", "no result")

interquartile_mean = partial(trim_mean, proportiontocut=0.25)


@dataclass(frozen=True)
class TaskScores:
    """A run is one training seed of a router, or the one evaluation of a router that is not trained."""

    name: str
    board: Leaderboard
    failed: Mapping[str, Sequence[str]]  # by router, the cause for each run without a result

    @property
    def has_scores(self) -> bool:
        """A gain share needs the even split's result, and a ceiling clearly above it."""
        return "uniform" in self.board.by_name and self.board["uniform"].gain_share is not None

    def scores(self, router: str) -> Floats:
        """Of each run, with those that failed last."""
        return np.asarray(self.resampled(router, np.arange(self.board.episodes)[None])[0])

    def score(self, router: str) -> float | None:
        return float(self.scores(router).mean()) if self.has_scores else None

    def resampled(self, router: str, episodes: Ints) -> Floats:
        """[samples, runs] scores, on the episodes that each row of `episodes` lists.

        A run that failed scores 0. If any run is unranked, none scores more. The distance from the even split
        to the ceiling is the same in every sample, as an episode's luck moves both alike.
        """
        assert self.board.ceiling is not None
        uniform = self.board["uniform"].results[0].evaluation
        possible_gain = self.board.ceiling - uniform.counted_payoff
        runs = []
        if standing := self.board.by_name.get(router):
            for result in standing.results:
                gains = result.evaluation.counted_payoffs - uniform.counted_payoffs
                share = gains[episodes].mean(axis=1) / possible_gain
                runs.append(share if standing.ranked else np.minimum(share, 0))
        runs += [np.zeros(len(episodes)) for _ in self.failed.get(router, ())]
        return np.stack(runs, axis=1)

    def mark(self, router: str) -> str:
        """One of `MARKS`, or none."""
        if router in self.failed:
            return "no result"
        standing = self.board[router]
        return "unranked" if not standing.ranked else "uses tolerance" if standing.uses_tolerance else ""

    def worded(self, router: str) -> str:
        return optional(self.score(router), "z.2f")

    def remark(self, router: str) -> str | None:
        """Why the router's score is held down, if it is."""
        if router in self.failed:
            return f"{router} has no result: {self.failed[router][0].removeprefix(f'{router}: ')}."
        because = self.board[router].unranked_because
        return because and f"{router} is not ranked: {because}."

    def to_dict(self) -> dict[str, Any]:
        """The leaderboard's keys, with a score for each router, and a row for one that has no result too."""
        summary = self.board.to_dict()
        blank = dict.fromkeys(summary["routers"][0])
        summary["routers"] += [
            blank | {"name": name, "unranked_because": f"no result: {causes[0]}", "seeds": []}
            for name, causes in self.failed.items()
            if name not in self.board.by_name
        ]
        for row in summary["routers"]:
            row["score"] = self.score(row["name"])
            row["scores"] = self.scores(row["name"]).tolist() if self.has_scores else []
        return {"name": self.name} | summary


@dataclass(frozen=True)
class Overall:
    """One router's scores on all tasks of the suite.

    The intervals are 95 %, and speak of these tasks only. They join a bootstrap over episodes and a jackknife
    over training seeds in quadrature.
    """

    name: str  # the router's
    runs: Floats = field(repr=False)  # [tasks, seeds] scores
    resampled: Floats = field(repr=False)  # [samples, tasks, seeds] scores, with episodes drawn again

    @property
    def mean(self) -> float:
        """The mean of all runs' scores: the headline figure."""
        return float(self.runs.mean())

    @property
    def mean_ci(self) -> tuple[float, float]:
        """The interval of `mean`."""
        return self._interval(np.mean)

    @property
    def iqm(self) -> float:
        """The interquartile mean: that of all scores but the lowest quarter and the highest."""
        return float(interquartile_mean(self.runs.ravel()))

    @property
    def iqm_ci(self) -> tuple[float, float]:
        """The interval of `iqm`."""
        return self._interval(interquartile_mean)

    def _interval(self, statistic: Callable[..., Any]) -> tuple[float, float]:
        """A bootstrap over episodes, joined with Student's interval from a jackknife over training seeds.

        A seed is left out with all its tasks, as its luck may be the same on each.
        """
        value = statistic(self.runs.ravel())
        samples = statistic(self.resampled.reshape(len(self.resampled), -1), axis=1)
        seeds = self.runs.shape[1]
        by_seeds = 0.0
        if seeds > 1:
            others = [statistic(np.delete(self.runs, seed, axis=1).ravel()) for seed in range(seeds)]
            by_seeds = (seeds - 1) * float(margin(others))
        below, above = np.hypot(np.percentile(samples, (2.5, 97.5)) - value, by_seeds)
        return float(value - below), float(value + above)

    def profile(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The fraction of runs that score at least each level, and its band over episodes and seeds.

        Args:
            levels: The scores at which to take this performance profile.
        """
        samples, _, seeds = self.resampled.shape
        drawn = np.random.default_rng(1).integers(seeds, size=(samples, 1, seeds))
        resampled = np.take_along_axis(self.resampled, drawn, axis=2)
        shares = [(resampled >= level).mean(axis=(1, 2)) for level in levels]
        low, high = np.percentile(shares, (2.5, 97.5), axis=1)
        return (self.runs.ravel() >= levels[:, None]).mean(axis=1), low, high


@dataclass(frozen=True)
class SuiteScores(Table):
    """What `suite` finds. `scores["name"]` is a router's `Overall`, and `print` gives the table."""

    tasks: Sequence[TaskScores]  # each has its `name`, its leaderboard `board`, and `score(router)`
    names: Sequence[str]  # those of the routers
    departures: Sequence[str] = ()  # how this run differs from the standard one
    failures: Sequence[str] = ()  # the cells that failed, which a rerun tries again
    provenance: dict[str, Any] = field(default_factory=dict)  # what others need to repeat the run
    computed: int = 0  # the number of cells that this run computed
    skipped: int = 0  # the number that an earlier run had finished
    version: int = VERSION  # the suite's
    figures: Sequence[Path] = ()  # the files of the report's figures, if they were asked for

    details = ("its interval", "worst task", "uses tolerance")

    def __getitem__(self, name: str) -> Overall:
        routers = {router.name: router for router in self.routers}
        if name not in routers:
            raise KeyError(f"{name!r} was not played: enter it, or name it in `baselines`")
        return routers[name]

    @cached_property
    def routers(self) -> list[Overall]:
        """Best first. In each sample, all routers and tasks have the same episodes."""
        tasks = [task for task in self.tasks if task.has_scores]
        count = tasks[0].board.episodes
        episodes = np.random.default_rng(0).integers(count, size=(SAMPLES, count))
        routers = [
            Overall(
                name,
                np.array([task.scores(name) for task in tasks]),
                np.stack([task.resampled(name, episodes) for task in tasks], axis=1),
            )
            for name in self.names
        ]
        return sorted(routers, key=lambda router: -router.mean)

    @property
    def not_comparable_because(self) -> str | None:
        """Why these figures should not stand beside other people's, or None."""
        reasons = list(self.departures)
        if self.failures:
            reasons.append("some cells failed")
        reasons += [f"{task.name} has no gain shares" for task in self.tasks if not task.has_scores]
        return "; ".join(reasons) or None

    @property
    def title(self) -> str:
        return f"Suite version {self.version}" + (", a trial run" if self.not_comparable_because else "")

    @property
    def descriptions(self) -> dict[str, str]:
        return {name: line for task in self.tasks for name, line in task.board.descriptions.items()}

    @property
    def notes(self) -> list[str]:
        because = self.not_comparable_because
        notes = [f"Do not compare these figures with published ones: {because}."] if because else []
        for name in self.names:
            runs = [result for task in self.tasks for result in task.board.results if result.name == name]
            if kept := [result.kept_scan for result in runs if result.kept_scan is not None]:
                share = f"{sum(kept)} of {len(kept)} runs"
                notes.append(f"{name} was set by a grid search in {share}, and by PPO in any others.")
        return notes

    def cells(self) -> list[Cells]:
        table = []
        for rank, router in enumerate(self.routers, start=1):
            seeds = router.runs.shape[1]
            marks = [task.mark(router.name) for task in self.tasks]
            cells = {
                "": str(rank),
                "router": f"{router.name} ({seeds} seeds)" if seeds > 1 else router.name,
                "mean": f"{router.mean:z.3f}",
                "95 % interval": "{:z.3f} to {:z.3f}".format(*router.mean_ci),
                "IQM": f"{router.iqm:z.3f}",
                "its interval": "{:z.3f} to {:z.3f}".format(*router.iqm_ci),
                "worst task": f"{router.runs.mean(axis=1).min():z.2f}",
            }
            table.append(cells | {mark: str(marks.count(mark)) for mark in MARKS})
        return table

    def to_dict(self) -> dict[str, Any]:
        """What `alloc-env suite --json` prints, and `suite.json` holds.

        - `version`, `notes`, `failures`, and `not_comparable_because`, which is None for a standard run.
        - `routers`: each one's `name`, `mean`, `mean_ci`, `iqm`, `iqm_ci` and number of `runs` a task.
        - `tasks`: each one's `name` and the keys of `Leaderboard.to_dict`. There a router also has its
          `score`, and its runs' `scores`.
        - `episodes`, `evaluation_seed`, the versions of the `libraries`, the digest of alloc-env's `source`,
          and under `entered` those of your files.
        """
        keys = ("name", "mean", "mean_ci", "iqm", "iqm_ci")
        return {
            "version": self.version,
            **self.provenance,
            "not_comparable_because": self.not_comparable_because,
            "routers": [
                {key: getattr(router, key) for key in keys} | {"runs": router.runs.shape[1]}
                for router in self.routers
            ],
            "tasks": [task.to_dict() for task in self.tasks],
            "notes": self.notes,
            "failures": list(self.failures),
        }
