"""Policy search on the true payoff: a scan over targets and shapes, and then CMA-ES from the best.

V(σ) is a sawtooth, and a local search would stay on the tooth where it starts. Hence the scan.
"""

import time
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from agents.runs import CurvePoint, Run, Weights, library_versions
from agents.search.rank_policy import KNOTS, PARAMETERS, RankPolicy, by_period, free_parameters
from agents.settings import TrainingSettings, search_steps
from alloc_env.score.candidates import Trial, affordable_episodes, try_out, wary
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import Task

SCAN, SCAN_EPISODES = 0.06, 2  # the part of the steps that the coarse scan may take
FINALISTS = 6  # of the coarse scan, each of which gets a fine one
WINNERS = (4, 1, 2, 3, 6, 7)  # knots with a high offset, in the shapes that the scan tries
AVERAGED = 0.25  # the last part of the generations, whose means are averaged for the answer
SEEDS_A_ROUND = 2**13
# Other versions of these might draw other candidates, so there an interrupted run starts again.
DRAWING = ("cmaes", "numpy")


class Round(NamedTuple):
    candidates: Floats  # [candidates, parameters]
    episodes: int


class Search:
    """Each round follows from the seed and the earlier rounds' moves and fitness, which a checkpoint has."""

    def __init__(
        self, task: Task, settings: TrainingSettings, seed: int, earlier: tuple[Run, Weights] | None = None
    ) -> None:
        self.task, self.played, self.settings, self.seed = task, by_period(task), settings, seed
        self.names, self.budget = free_parameters(task), settings.steps or search_steps(task)
        if earlier:  # it goes on with the parameters that it began with
            self.names = [name for name in self.names if name in earlier[1]]
        elif "pool" in self.names:  # following unlike forecasts would treat sellers unequally
            self.names.remove("follow")
        self.start, self.step = np.array([PARAMETERS[name][:2] for name in self.names]).T
        self.best, self.steps, self.seconds = self.start, 0, 0.0
        self.fitness: list[Floats] = []
        self.moves: list[Floats] = []  # of each generation of CMA-ES that has been played
        self._recorded: Iterator[Floats] = iter(())
        self.curve: list[CurvePoint] = []
        self.rounds = self._rounds()
        self.round = next(self.rounds)
        versions = library_versions()
        if earlier and all(earlier[0].versions.get(name) == versions[name] for name in DRAWING):
            self.curve, self.seconds = list(earlier[0].curve), earlier[0].seconds
            fitness, self._recorded = earlier[1]["fitness"], iter(earlier[1].get("moves", ()))
            while fitness.size:
                own, fitness = np.split(fitness, [len(self.round.candidates)])
                self._tell(own)

    @property
    def done(self) -> float:
        return min(self.steps / self.budget, 1.0)

    def learn(self, after_update: Callable[[], None]) -> None:
        while self.done < 1:
            began, trial = time.perf_counter(), self._play(self.round)
            self._tell(fitness := self._fitness(trial))
            shown = np.argsort(fitness)[-1 if len(self.fitness) <= 2 else len(fitness) // 2]
            means = {name: float(getattr(trial, name)[shown].mean()) for name in ("payoff", "cost", "sigma")}
            self.curve.append(CurvePoint(steps=self.steps, **means))
            self.seconds += time.perf_counter() - began
            after_update()

    def snapshot(self) -> tuple[Run, Weights]:
        run = Run(
            env=self.task.env,
            allocation=self.task.allocation,
            seed=self.seed,
            settings=self.settings,
            versions=library_versions(),
            steps=self.steps,
            seconds=round(self.seconds, 1),
            scenario=self.task.scenario,
            curve=self.curve,
        )
        weights = {
            name: np.clip([value], PARAMETERS[name].least, PARAMETERS[name].most)
            for name, value in zip(self.names, self.best, strict=True)
        }
        played = {"fitness": np.concatenate([[], *self.fitness]), "moves": np.array(self.moves)}
        return run, weights | ({} if run.complete else played)

    def _tell(self, fitness: Floats) -> None:
        self.steps += len(fitness) * self.round.episodes * self.task.scenario.episode.periods
        self.fitness.append(fitness)
        self.round = self.rounds.send(fitness)

    def _play(self, round_: Round) -> Trial:
        """A round's candidates meet the same demand, and the next round's other demand."""
        (candidates, episodes), trials = round_, []
        first = first_seed(Purpose.TRAINING, self.seed) + len(self.fitness) * SEEDS_A_ROUND % 2**32
        together = max(affordable_episodes(self.played, episodes, len(candidates)), 1)
        for start in range(0, len(candidates), together):
            rows = candidates[start : start + together]
            values = dict(zip(self.names, rows.repeat(episodes, axis=0).T, strict=True))
            policy = RankPolicy(self.task, values, short_seed(first))
            trials.append(try_out(self.played, policy, len(rows), episodes, first))
        return Trial(*map(np.concatenate, zip(*trials, strict=True)))

    def _fitness(self, trial: Trial) -> Floats:
        """The score, with fines counted more, and with a steep price on any share under the least allowed."""
        fitness = wary(trial.payoff, trial.fines).mean(axis=1)
        if floor := self.task.scenario.audit.least_share:
            units = trial.allocation.mean(axis=1)
            shares = units / np.maximum(units.mean(axis=1, keepdims=True), 1e-300)
            fitness -= np.abs(fitness) * np.maximum(1.02 * floor - shares.min(axis=1), 0.0)
        return np.asarray(fitness)

    def _rounds(self) -> Generator[Round, Floats, None]:
        from cmaes import CMA

        population, episodes = self.settings.population, self.settings.candidate_episodes
        affordable = SCAN * self.budget / self.task.scenario.episode.periods
        coarse, spacing = self._scan(max(int(affordable / SCAN_EPISODES), population))
        order = np.argsort(-(yield Round(coarse, SCAN_EPISODES)), kind="stable")
        self.best = coarse[order[0]]
        finalists = coarse[order[: int(np.clip(affordable / (5 * episodes), 1, FINALISTS))]]
        nudges = np.outer(spacing * np.linspace(-0.7, 0.7, 5), np.equal(self.names, "target"))
        fine = (finalists[:, None] + nudges).reshape(-1, len(self.names))
        origin = self.best = fine[(yield Round(fine, episodes)).argmax()]
        search = CMA(np.zeros(len(origin)), 1.0, seed=short_seed(self.seed), population_size=population)
        means = []
        while True:
            # Draws go along eigenvectors, which another processor may choose otherwise. So replay the record.
            moves = next(self._recorded, np.array([search.ask() for _ in range(population)]))
            fitness = yield Round(origin + self.step * moves, episodes)
            self.moves.append(moves)
            search.tell(list(zip(moves, -fitness, strict=True)))
            means.append(search.mean.copy())
            self.best = origin + self.step * np.mean(means[-1 - int(AVERAGED * len(means)) :], axis=0)

    def _scan(self, count: int) -> tuple[Floats, float]:
        """Each shape at targets from σ_LB to the widest swing that the task allows, and their spacing."""
        task, scenario = self.played, self.task.scenario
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
