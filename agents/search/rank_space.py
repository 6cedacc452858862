"""What policy search tries, and the fitness of each candidate."""

from dataclasses import replace

import numpy as np

from agents.runs import Run, Weights
from agents.search.learner import Results, SearchSpace
from agents.search.rank_policy import KNOTS, PARAMETERS, RankPolicy, free_parameters
from alloc_env.score import (
    CandidateResults,
    Ranking,
    Round,
    affordable_episodes,
    evaluate_candidates,
    penalised_payoff,
)
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import short_seed

SCAN = 0.06  # the part of a run's steps that the coarse scan may take
SCAN_EPISODES = 2
FINALISTS = 6  # of the coarse scan, each of which gets a fine one
WINNERS = (4, 1, 2, 3, 6, 7)  # knots with a high offset, in the shapes that the scan tries


def fitness_of(results: CandidateResults, least_share: float | None) -> Floats:
    """The score, with fines counted more, and with a steep penalty on any share under the least allowed."""
    fitness = penalised_payoff(results.payoff, results.fines).mean(axis=1)
    if least_share:
        units = results.allocation.mean(axis=1)
        shares = units / np.maximum(units.mean(axis=1, keepdims=True), 1e-300)
        fitness -= np.abs(fitness) * np.maximum(1.02 * least_share - shares.min(axis=1), 0.0)
    return np.asarray(fitness)


class RankSpace(SearchSpace):
    """That of a run of policy search. A resumed one has the parameters of its checkpoint's `weights`."""

    def __init__(self, run: Run, weights: Weights) -> None:
        self.run = run
        self.task = run.task
        self.names = free_parameters(self.task)
        if weights:
            self.names = [name for name in self.names if name in weights]
        elif "pool" in self.names:  # following unlike forecasts would treat sellers unequally
            self.names.remove("follow")
        self.step_sizes = np.array([PARAMETERS[name].step for name in self.names])

    def periods(self, done: float) -> int:
        return self.task.scenario.episode.periods

    def play(self, candidates: Floats, episodes: int, first_seed: int, done: float) -> Results:
        task = replace(self.task, env="period")  # the same counts as order by order, far sooner
        together = affordable_episodes(task, episodes, len(candidates))
        batches = []
        for start in range(0, len(candidates), together):
            rows = candidates[start : start + together]
            values = dict(zip(self.names, rows.repeat(episodes, axis=0).T, strict=True))
            router = RankPolicy(self.task, values, short_seed(first_seed))
            batches.append(evaluate_candidates(task, router, len(rows), episodes, first_seed))
        results = CandidateResults(*map(np.concatenate, zip(*batches, strict=True)))
        means = (values.mean(axis=1) for values in (results.payoff, results.cost, results.sigma))
        return Results(fitness_of(results, task.scenario.audit.least_share), *means)

    def weights(self, parameters: Floats) -> Weights:
        return {
            name: np.clip([value], PARAMETERS[name].low, PARAMETERS[name].high)
            for name, value in zip(self.names, parameters, strict=True)
        }

    def scan(self) -> list[Round]:
        """V(σ) is a sawtooth, so a local search alone would stay at the local maximum where it starts."""
        settings = self.run.settings
        affordable = SCAN * self.run.planned_steps / self.task.scenario.episode.periods
        coarse, spacing = self._grid(max(int(affordable / SCAN_EPISODES), settings.population))
        finalists = int(np.clip(affordable / (5 * settings.candidate_episodes), 1, FINALISTS))
        nudges = np.outer(spacing * np.linspace(-0.7, 0.7, 5), np.equal(self.names, "target"))

        def near_the_best(ranked: list[Ranking]) -> Floats:
            return np.vstack([best + nudges for best in ranked[0].candidates[:finalists]])

        return [Round(SCAN_EPISODES, lambda _: coarse), Round(settings.candidate_episodes, near_the_best)]

    def _grid(self, count: int) -> tuple[Floats, float]:
        """Each shape at targets from σ_LB to the widest swing that the task allows, and their spacing."""
        task = replace(self.task, env="period")
        scenario = task.scenario
        widest = task.max_offset / 2 if task.signed else 1.5 * task.peak_demand / np.sqrt(scenario.n_sellers)
        top = np.log(max(widest / scenario.sigma_lb, 2.0))
        winners = WINNERS[: max(count // 24, 2)]
        shapes = [{f"rank_{k}": 1.0 if k < high else -1.0 for k in range(KNOTS)} for high in winners]
        shapes += [{"lots": 1.0, "by_lead": 0.1}] * ("lots" in self.names)
        targets, spacing = np.linspace(0, top, max(count // len(shapes), 2), retstep=True)
        grid = [shape | {"target": target} for shape in shapes for target in targets]
        if "trust" in self.names:
            learning = {"trust": 1.1, "target": top / 3, "own": 1.1, "balance": 0.5}
            grid += [
                learning | {"hope": hope, "tilt": tilt}
                for hope in (0.5, 1.0, 1.5)
                for tilt in (0.0, 1.0, 3.0)
            ]
        grid = [each | {"level": 1.0, "pool": 1.0} for each in grid]
        rows = [[each.get(name, PARAMETERS[name].start) for name in self.names] for each in grid]
        return np.unique(rows, axis=0), float(spacing)
