"""The loop of policy search and of evolution: a scan of a space of routers, and then CMA-ES from the best."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents.runs import CurvePoint, Run, Weights, library_versions
from alloc_env.score import Round, successive_halving
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import Purpose, first_seed, short_seed

AVERAGED = 0.25  # the last part of the generations, whose means are averaged for the result
SEEDS_A_ROUND = 2**13
CURVE_POINTS = 150  # that a finished run keeps, at most
DRAWING = ("cmaes", "numpy")  # other versions of these might draw other candidates


class Results(NamedTuple):
    """A value for each candidate. The last three are means per period, for the learning curve."""

    fitness: Floats
    payoff: Floats
    cost: Floats
    sigma: Floats


class SearchSpace(ABC):
    """A family of routers, of which each is a vector of parameters, and their fitness."""

    step_sizes: Floats  # of CMA-ES in each parameter, at first
    safe: Floats | None = None  # parameters that pass any audit, to be the checkpoint before the first step

    @abstractmethod
    def scan(self) -> Sequence[Round]:
        """At least one round, at whose best CMA-ES begins."""

    @abstractmethod
    def periods(self, done: float) -> int:
        """Of each episode, once that fraction of the run is done."""

    @abstractmethod
    def play(self, candidates: Floats, episodes: int, first_seed: int, done: float) -> Results:
        """Each row of `candidates` plays the same episodes."""

    @abstractmethod
    def weights(self, parameters: Floats) -> Weights:
        """What a run folder keeps of them."""

    def state(self) -> Weights:
        """What playing has changed in the fitness, which an unfinished run's folder keeps too."""
        return {}


class Search:
    """Each round follows from the seed and the earlier rounds' moves and fitness, which a checkpoint has."""

    model = None

    def __init__(self, space: SearchSpace, run: Run, weights: Weights) -> None:
        self.space = space
        self.run = run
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
        if self.space.safe is not None and not replayed:
            self.best = self.space.safe
            after_update()
        for best in self._estimates():
            self.best = best
            if len(self.fitness) > replayed:
                after_update()
            if self.done == 1:
                return

    def snapshot(self) -> tuple[Run, Weights]:
        weights = self.space.weights(self.best)
        curve = self.curve[:]
        if self.done < 1:
            weights |= {"fitness": np.concatenate([[], *self.fitness]), "moves": np.array(self.moves)}
            weights |= self.space.state()
        else:
            curve = curve[:: -1 - len(curve) // CURVE_POINTS][::-1]
        return self.run.model_copy(update={"steps": self.steps, "curve": curve}), weights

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
        """A round's fitness: from the checkpoint, or else by playing it.

        A round's candidates meet the same demand, and the next round's other demand.
        """
        done = self.done
        self.steps += len(candidates) * episodes * self.space.periods(done)
        fitness, self._recorded_fitness = np.split(self._recorded_fitness, [len(candidates)])
        if not fitness.size:
            first = first_seed(Purpose.TRAINING, self.run.seed) + number * SEEDS_A_ROUND % 2**32
            results = self.space.play(candidates, episodes, first, done)
            fitness = results.fitness
            # The curve has the scan's best, and then each generation's median.
            shown = np.argsort(fitness)[len(fitness) // 2 if self.moves else -1]
            means = {key: float(getattr(results, key)[shown]) for key in ("payoff", "cost", "sigma")}
            self.curve.append(CurvePoint(steps=self.steps, **means))
        self.fitness.append(fitness)
        return fitness
