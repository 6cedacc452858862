"""Sum up scores over tasks and seeds.

The statistics are those of Agarwal, Schwarzer, Castro, Courville and Bellemare, *Deep Reinforcement Learning
at the Edge of the Statistical Precipice*. The bootstrap draws episodes as well as training seeds, so a router
that was run once does not look certain. From version 2, a seed is drawn with all its tasks, as its luck
may be the same on each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from alloc_env.support.arrays import Floats
from experiments.scoring.judge.intervals import margin
from experiments.scoring.ranking.task_scores import TaskScores
from experiments.scoring.tuning.tuner import BASELINES
from experiments.tables import aligned

SAMPLES = 2000  # of the bootstrap
AT_ONCE = 100
HEADER = (
    "",
    "router",
    "IQM",
    "95 % interval",
    "mean",
    "worst task",
    "unranked",
    "uses tolerance",
    "no result",
)


@dataclass(frozen=True)
class Overall:
    """One router on all tasks that have a scale."""

    name: str
    runs: Floats = field(repr=False)  # [tasks, runs] scores
    resampled: Floats = field(repr=False)  # [samples, tasks, runs]
    by_episodes: Floats | None = field(default=None, repr=False)  # the same with only episodes drawn again

    @property
    def iqm(self) -> float:
        """The mean of all scores but the lowest quarter and the highest."""
        return float(trim_mean(self.runs.ravel(), 0.25))

    @cached_property
    def iqm_ci(self) -> tuple[float, float]:
        """Five seeds are too few for a bootstrap over whole seeds, so Student's interval stands for them."""
        samples = self.resampled if self.by_episodes is None else self.by_episodes
        low, high = np.percentile(trim_mean(samples.reshape(SAMPLES, -1), 0.25, axis=1), (2.5, 97.5))
        if self.by_episodes is None or (seeds := self.runs.shape[1]) < 2:
            return float(low), float(high)
        others = [trim_mean(np.delete(self.runs, seed, axis=1).ravel(), 0.25) for seed in range(seeds)]
        width = (seeds - 1) * margin(others)  # the jackknife's
        return self.iqm - float(np.hypot(self.iqm - low, width)), self.iqm + float(
            np.hypot(high - self.iqm, width)
        )

    def profile(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The fraction of runs that score at least each level, and its 95 % band."""
        sampled = [(self.resampled >= level).mean(axis=(1, 2)) for level in levels]
        low, high = np.percentile(sampled, (2.5, 97.5), axis=1)
        return (self.runs.ravel() >= levels[:, None]).mean(axis=1), low, high


@dataclass(frozen=True)
class SuiteScores:
    version: int  # of the list of tasks and the rules of the score
    tasks: Sequence[TaskScores]
    names: Sequence[str]  # of the routers, with the baselines last
    departures: Sequence[str] = ()  # from the standard way to run the suite
    failures: Sequence[str] = ()  # of cells that a rerun may yet compute
    provenance: dict[str, Any] = field(default_factory=dict)
    computed: int = 0  # cells, this time
    skipped: int = 0

    def __getitem__(self, name: str) -> Overall:
        return {router.name: router for router in self.routers}[name]

    def __str__(self) -> str:
        return "\n".join([self.title, *aligned(self.rows()), *self.notes, *filter(None, [self.pointer])])

    @cached_property
    def routers(self) -> list[Overall]:
        """Best first. Every task keeps its place in a sample, and all routers meet the same episodes."""
        if not (tasks := [task for task in self.tasks if not task.unscored_because]):
            return []
        rng, episodes = np.random.default_rng(0), tasks[0].board.episodes
        parts: dict[str, list[Floats]] = {name: [] for name in self.names}
        for _ in range(SAMPLES // AT_ONCE):
            counts = rng.multinomial(episodes, np.full(episodes, 1 / episodes), AT_ONCE).astype(float)
            for name, part in parts.items():
                part.append(np.stack([task.reweighted(name, counts) for task in tasks], axis=1))
        routers, whole = [], self.version > 1
        for name, part in parts.items():
            runs, samples = np.array([task.scores(name) for task in tasks]), np.concatenate(part)
            routers.append(Overall(name, runs, _draw_runs(samples, whole), samples if whole else None))
        return sorted(routers, key=lambda router: -router.iqm)

    @property
    def not_comparable_because(self) -> str | None:
        """Why these figures should not stand beside other people's, or None."""
        reasons = [*self.departures, *["some cells failed"] * bool(self.failures)]
        reasons += [f"{task.name} has no scores" for task in self.tasks if task.unscored_because]
        return "; ".join(reasons) or None

    @property
    def yardstick(self) -> str:
        """What the routers are called whose best scores 1."""
        return self.tasks[0].yardstick

    @property
    def entered(self) -> list[str]:
        """The routers that are neither baselines nor references."""
        return [name for name in self.names if name not in (self.tasks[0].references or BASELINES)]

    @property
    def pointer(self) -> str | None:
        older = "These sellers do not learn. To see if a gain holds when they do, use --suite-version 2."
        return older if self.version == 1 else None

    @property
    def title(self) -> str:
        return f"Suite version {self.version}" + ", a trial run" * bool(self.not_comparable_because)

    @property
    def notes(self) -> list[str]:
        because = self.not_comparable_because
        notes = [f"Do not compare these figures with published ones: {because}."] if because else []
        return notes + [note for task in self.tasks for note in task.notes]

    def rows(self) -> list[list[str]]:
        """The table of routers as text, with its header. The last three columns count tasks."""
        rows = [list(HEADER)]
        for rank, router in enumerate(self.routers, start=1):
            seeds, marks = router.runs.shape[1], [task.mark(router.name) for task in self.tasks]
            rows.append([
                str(rank),
                router.name + f" ({seeds} seeds)" * (seeds > 1),
                f"{router.iqm:z.3f}",
                "{:z.3f} to {:z.3f}".format(*router.iqm_ci),
                f"{router.runs.mean():z.2f}",
                f"{router.runs.mean(axis=1).min():z.2f}",
                *(str(marks.count(mark)) for mark in HEADER[-3:]),
            ])  # fmt: skip
        return rows

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "version": self.version,
            **self.provenance,
            "not_comparable_because": self.not_comparable_because,
            "routers": [
                {"name": router.name, "iqm": router.iqm, "iqm_ci": router.iqm_ci}
                | {"mean": float(router.runs.mean()), "runs": router.runs.shape[1]}
                for router in self.routers
            ],
            "tasks": [task.to_dict() for task in self.tasks],
            "notes": self.notes,
            "failures": list(self.failures),
        }


def _draw_runs(scores: Floats, whole_seeds: bool) -> Floats:
    """Runs with replacement, for each task or for all alike. Other routers in the table change nothing."""
    samples, tasks, runs = scores.shape
    drawn = np.random.default_rng(1).integers(runs, size=(samples, 1 if whole_seeds else tasks, runs))
    return np.take_along_axis(scores, drawn, axis=2)
