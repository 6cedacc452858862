"""Policy search on the true payoff: a scan of a space of routers, and then CMA-ES from the best."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from agents.runs import CurvePoint, Run, Weights, library_versions
from alloc_env.router import OffsetRouter
from alloc_env.score import (
    CandidateResults,
    Round,
    affordable_episodes,
    evaluate_candidates,
    penalised_payoff,
    successive_halving,
)
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import Purpose, first_seed, short_seed

AVERAGED = 0.25  # the last part of the generations, whose means are averaged for the result
SEEDS_A_ROUND = 2**13
DRAWING = ("cmaes", "numpy")  # other versions of these might draw other candidates


class SearchSpace(Protocol):
    """A family of routers, of which each is a vector of parameters."""

    step_sizes: Floats  # of CMA-ES in each parameter, at first

    def scan(self) -> Sequence[Round]:
        """At least one round, at whose best CMA-ES begins."""

    def router(self, rows: Floats, seed: int) -> OffsetRouter:
        """One that plays each copy of a batch with that copy's row."""

    def weights(self, parameters: Floats) -> Weights:
        """What a run folder keeps of them."""


class Search:
    """Each round follows from the seed and the earlier rounds' moves and fitness, which a checkpoint has."""

    model = None

    def __init__(self, space: SearchSpace, run: Run, weights: Weights) -> None:
        self.space = space
        self.run = run
        self.task = replace(run.task, env="period")  # the same counts as order by order, far sooner
        self.steps = 0
        self.fitness: list[Floats] = []  # of each round
        self.moves: list[Floats] = []  # of each generation of CMA-ES
        versions = library_versions()
        # Release 1.1 recorded no moves. Its fitness is of use only if the same ones are drawn again.
        if "moves" not in weights and any(run.versions.get(name) != versions[name] for name in DRAWING):
            weights = {}
        self.curve = list(run.curve) if weights else []
        self._recorded_fitness = weights.get("fitness", np.zeros(0))
        self._recorded_moves = iter(weights.get("moves", ()))

    @property
    def done(self) -> float:
        return min(self.steps / self.run.planned_steps, 1.0)

    def learn(self, after_update: Callable[[], None]) -> None:
        replayed = len(self.curve)
        for best in self._estimates():
            self.best = best
            if len(self.fitness) > replayed:
                after_update()
            if self.done == 1:
                return

    def snapshot(self) -> tuple[Run, Weights]:
        weights = self.space.weights(self.best)
        if self.done < 1:
            weights |= {"fitness": np.concatenate(self.fitness), "moves": np.array(self.moves)}
        return self.run.model_copy(update={"steps": self.steps, "curve": self.curve[:]}), weights

    def _estimates(self) -> Iterator[Floats]:
        """The best parameters so far, after each round."""
        from cmaes import CMA

        for ranking in successive_halving(self._evaluate, self.space.scan()):
            origin = ranking.candidates[0]
            yield origin
        population = self.run.settings.population
        episodes = self.run.settings.candidate_episodes
        step = self.space.step_sizes
        search = CMA(np.zeros(len(origin)), 1.0, seed=short_seed(self.run.seed), population_size=population)
        means = []
        while True:
            # Draws go along eigenvectors, which another processor may choose otherwise. So replay the record.
            moves = next(self._recorded_moves, np.array([search.ask() for _ in range(population)]))
            self.moves.append(moves)
            fitness = self._evaluate(origin + step * moves, episodes, len(self.fitness))
            search.tell(list(zip(moves, -fitness, strict=True)))
            means.append(search.mean.copy())
            yield origin + step * np.mean(means[-1 - int(AVERAGED * len(means)) :], axis=0)

    def _evaluate(self, candidates: Floats, episodes: int, number: int) -> Floats:
        """A round's fitness: from the checkpoint, or else by playing it."""
        self.steps += len(candidates) * episodes * self.task.scenario.episode.periods
        fitness, self._recorded_fitness = np.split(self._recorded_fitness, [len(candidates)])
        if not fitness.size:
            results = self._play(candidates, episodes, number)
            fitness = fitness_of(results, self.task.scenario.audit.least_share)
            # The curve has the scan's best, and then each generation's median.
            shown = np.argsort(fitness)[len(fitness) // 2 if self.moves else -1]
            means = {key: float(getattr(results, key)[shown].mean()) for key in ("payoff", "cost", "sigma")}
            self.curve.append(CurvePoint(steps=self.steps, **means))
        self.fitness.append(fitness)
        return fitness

    def _play(self, candidates: Floats, episodes: int, number: int) -> CandidateResults:
        """A round's candidates meet the same demand, and the next round's other demand."""
        first = first_seed(Purpose.TRAINING, self.run.seed) + number * SEEDS_A_ROUND % 2**32
        together = affordable_episodes(self.task, episodes, len(candidates))
        batches = []
        for start in range(0, len(candidates), together):
            rows = candidates[start : start + together]
            router = self.space.router(rows.repeat(episodes, axis=0), short_seed(first))
            batches.append(evaluate_candidates(self.task, router, len(rows), episodes, first))
        return CandidateResults(*map(np.concatenate, zip(*batches, strict=True)))


def fitness_of(results: CandidateResults, least_share: float | None) -> Floats:
    """The score, with fines counted more, and with a steep penalty on any share under the least allowed."""
    fitness = penalised_payoff(results.payoff, results.fines).mean(axis=1)
    if least_share:
        units = results.allocation.mean(axis=1)
        shares = units / np.maximum(units.mean(axis=1, keepdims=True), 1e-300)
        fitness -= np.abs(fitness) * np.maximum(1.02 * least_share - shares.min(axis=1), 0.0)
    return np.asarray(fitness)
