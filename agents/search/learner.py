"""Policy search on the true payoff: a scan over targets and shapes, and then CMA-ES from the best.

V(σ) is a sawtooth, and a local search would stay at the local maximum where it starts. Hence the scan.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from agents.runs import CurvePoint, Run, Weights, library_versions
from agents.search.rank_policy import KNOTS, PARAMETERS, RankPolicy, free_parameters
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

SCAN = 0.06  # the part of the steps that the coarse scan may take
SCAN_EPISODES = 2
FINALISTS = 6  # of the coarse scan, each of which gets a fine one
WINNERS = (4, 1, 2, 3, 6, 7)  # knots with a high offset, in the shapes that the scan tries
AVERAGED = 0.25  # the last part of the generations, whose means are averaged for the answer
SEEDS_A_ROUND = 2**13
# Other versions of these might draw other candidates, so there an interrupted run starts again.
DRAWING = ("cmaes", "numpy")


class Search:
    """Each round follows from the seed and the earlier rounds' moves and fitness, which a checkpoint has."""

    model = None

    def __init__(self, run: Run, weights: Weights) -> None:
        self.run = run
        self.task = run.task
        self.played = replace(self.task, env="period")  # the same counts as order by order, far sooner
        self.names = free_parameters(self.task)
        if weights:  # it goes on with the parameters that it began with
            self.names = [name for name in self.names if name in weights]
        elif "pool" in self.names:  # following unlike forecasts would treat sellers unequally
            self.names.remove("follow")
        self.best = np.array([PARAMETERS[name].start for name in self.names])
        self.steps = 0
        self.fitness: list[Floats] = []  # of each round
        self.moves: list[Floats] = []  # of each generation of CMA-ES
        versions = library_versions()
        resumes = weights and all(run.versions.get(name) == versions[name] for name in DRAWING)
        self.curve = list(run.curve) if resumes else []
        self._recorded_fitness = weights["fitness"] if resumes else np.zeros(0)
        self._recorded_moves = iter(weights.get("moves", ()) if resumes else ())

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
        weights = {
            name: np.clip([value], PARAMETERS[name].least, PARAMETERS[name].most)
            for name, value in zip(self.names, self.best, strict=True)
        }
        if self.done < 1:
            weights |= {"fitness": np.concatenate(self.fitness), "moves": np.array(self.moves)}
        return self.run.model_copy(update={"steps": self.steps, "curve": self.curve[:]}), weights

    def _estimates(self) -> Iterator[Floats]:
        """The best parameters so far, after each round."""
        from cmaes import CMA

        population = self.run.settings.population
        episodes = self.run.settings.candidate_episodes
        affordable = SCAN * self.run.planned_steps / self.task.scenario.episode.periods
        coarse, spacing = self._scan(max(int(affordable / SCAN_EPISODES), population))
        finalists = int(np.clip(affordable / (5 * episodes), 1, FINALISTS))
        nudges = np.outer(spacing * np.linspace(-0.7, 0.7, 5), np.equal(self.names, "target"))
        rounds = (
            Round(SCAN_EPISODES, lambda _: coarse),
            Round(
                episodes,
                lambda ranked: np.vstack([best + nudges for best in ranked[0].candidates[:finalists]]),
            ),
        )
        for ranking in successive_halving(self._evaluate, rounds):
            origin = ranking.candidates[0]
            yield origin
        step = np.array([PARAMETERS[name].step for name in self.names])
        search = CMA(np.zeros(len(origin)), 1.0, seed=short_seed(self.run.seed), population_size=population)
        means = []
        while True:
            # Draws go along eigenvectors, which another processor may choose otherwise. So replay the record.
            moves = next(self._recorded_moves, np.array([search.ask() for _ in range(population)]))
            fitness = self._evaluate(origin + step * moves, episodes, len(self.fitness))
            self.moves.append(moves)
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
            shown = np.argsort(fitness)[
                -1 if number < 2 else len(fitness) // 2
            ]  # the scan's best; then medians
            means = {
                name: float(getattr(results, name)[shown].mean()) for name in ("payoff", "cost", "sigma")
            }
            self.curve.append(CurvePoint(steps=self.steps, **means))
        self.fitness.append(fitness)
        return fitness

    def _play(self, candidates: Floats, episodes: int, number: int) -> CandidateResults:
        """A round's candidates meet the same demand, and the next round's other demand."""
        first = first_seed(Purpose.TRAINING, self.run.seed) + number * SEEDS_A_ROUND % 2**32
        together = affordable_episodes(self.played, episodes, len(candidates))
        batches = []
        for start in range(0, len(candidates), together):
            rows = candidates[start : start + together]
            values = dict(zip(self.names, rows.repeat(episodes, axis=0).T, strict=True))
            policy = RankPolicy(self.task, values, short_seed(first))
            batches.append(evaluate_candidates(self.played, policy, len(rows), episodes, first))
        return CandidateResults(*map(np.concatenate, zip(*batches, strict=True)))

    def _scan(self, count: int) -> tuple[Floats, float]:
        """Each shape at targets from σ_LB to the widest swing that the task allows, and their spacing."""
        task = self.played
        scenario = self.task.scenario
        widest = task.max_offset / 2 if task.signed else 1.5 * task.peak_demand / np.sqrt(scenario.n_sellers)
        top = np.log(max(widest / scenario.sigma_lb, 2.0))
        winners = WINNERS[: max(count // 24, 2)]
        shapes = [{f"rank_{k}": 1.0 if k < high else -1.0 for k in range(KNOTS)} for high in winners]
        shapes += [{"lots": 1.0, "by_lead": 0.1}] * ("lots" in self.names)
        targets, spacing = np.linspace(0, top, max(count // len(shapes), 2), retstep=True)
        scan = [shape | {"target": target, "level": 1.0} for shape in shapes for target in targets]
        if "trust" in self.names:
            learning = {"trust": 1.1, "target": top / 3, "level": 1.0, "own": 1.1, "balance": 0.5}
            scan += [
                learning | {"hope": hope, "tilt": tilt}
                for hope in (0.5, 1.0, 1.5)
                for tilt in (0.0, 1.0, 3.0)
            ]
        scan = [each | {"pool": 1.0} for each in scan]
        rows = [[each.get(name, PARAMETERS[name].start) for name in self.names] for each in scan]
        return np.unique(rows, axis=0), float(spacing)


def fitness_of(results: CandidateResults, least_share: float | None) -> Floats:
    """The score, with fines counted more, and with a steep penalty on any share under the least allowed."""
    fitness = penalised_payoff(results.payoff, results.fines).mean(axis=1)
    if least_share:
        units = results.allocation.mean(axis=1)
        shares = units / np.maximum(units.mean(axis=1, keepdims=True), 1e-300)
        fitness -= np.abs(fitness) * np.maximum(1.02 * least_share - shares.min(axis=1), 0.0)
    return np.asarray(fitness)
