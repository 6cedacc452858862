"""The networks that evolution searches, and their fitness."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numba
import numpy as np

from agents.evolution.episodes import Player
from agents.evolution.fitness import along, counted_payoff
from agents.evolution.inputs import FIRST_SCALING, Input, needed_inputs
from agents.evolution.network import Draws, Layers
from agents.evolution.penalty import GapPenalty
from agents.runs import Run, Weights
from agents.search.learner import Results, SearchSpace
from alloc_env.observation import Observation
from alloc_env.score import Round
from alloc_env.simulation.batch import Simulation
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import short_seed

EMBEDDING = 3  # numbers that tell each seller from the others
MOST_EMBEDDED = 50  # sellers; with more there would be too many weights to search, and all are treated alike
HIDDEN_STEP = 0.6  # CMA-ES's first steps in the weights of hidden units
DIRECT_STEP = 0.15  # and in those straight to the output
EMBEDDING_STEP = 0.3
UNIT_STEP = 0.09
GAIN_STEP = 0.2
SCAN = 2  # generations' worth of random networks
SCAN_UNITS = 0.9  # how far their log_unit ranges, either way

# In an episode, at a run's start and at its end. Many generations matter most at first, and slow drifts last.
MEMORIES = (2, 11)

# The even split is a local maximum. So at first the log of orders' deviation earns a bonus, as entropy would.
EXPLORATION = 0.07  # of the FBP income
EXPLORING = 0.5  # the fraction of a run over which the bonus falls to 0

LEAST_MEMORY = 100  # periods
PROBING = 2  # further memories, in which a router finds out hidden costs
THREAD_COPIES = 8  # at least


class NetworkSpace(SearchSpace):
    """That of a run of evolution. A resumed one has the penalty of its checkpoint's `weights`."""

    def __init__(self, run: Run, weights: Weights, threads: int = numba.config.NUMBA_NUM_THREADS) -> None:
        scenario = run.scenario
        self.run = run
        self.threads = 1 if scenario.user_code else threads  # a user's code need not be thread-safe
        self.penalty = GapPenalty(scenario, weights)
        self.layout = _first_steps(run)
        steps = np.concatenate([each.ravel() for each in self.layout.values()])
        self.searched = steps > 0
        self.step_sizes = steps[self.searched]
        self.safe = np.zeros(len(self.step_sizes))
        self.safe[1 + run.settings.hidden] = 1e-6  # the even split: ranks only break ties
        # The penalty stands in for the built-in audit's fines.
        audited = scenario.replace(audit={"enabled": scenario.audit.enabled and bool(scenario.audit.rule)})
        task = replace(run.task, scenario=audited)
        self.task = task.unbounded() if task.per_order else task
        self.players: dict[tuple[int, int], Player] = {}

    def scan(self) -> list[Round]:
        rng = np.random.default_rng(short_seed(self.run.seed))
        shape = (SCAN * self.run.settings.population, len(self.step_sizes))
        networks = self.step_sizes * rng.normal(size=shape)
        networks[:, 0] = rng.uniform(-SCAN_UNITS, SCAN_UNITS, len(networks))
        return [Round(self.run.settings.candidate_episodes, lambda _: networks)]

    def periods(self, done: float) -> int:
        scenario = self.task.scenario
        if not self.run.settings.shaping:
            return scenario.episode.periods
        memories = along(MEMORIES, done) + PROBING * bool(scenario.hidden_costs)
        wanted = memories * max(scenario.behaviour.memory, LEAST_MEMORY)
        return min(int(wanted), scenario.episode.periods)

    def weights(self, parameters: Floats) -> Weights:
        return {name: values[0] for name, values in self._unpacked(parameters[None]).items()}

    def state(self) -> Weights:
        return self.penalty.state()

    def play(self, candidates: Floats, episodes: int, first_seed: int, done: float) -> Results:
        """Their centre plays too, for the penalty. No result depends on how the threads share the work."""
        rows = np.vstack([candidates, candidates.mean(axis=0)])
        threads = np.clip(len(rows) * episodes // THREAD_COPIES, 1, min(self.threads, len(rows)))
        parts = np.array_split(rows, threads)
        with ThreadPoolExecutor(threads) as pool:
            play_part = partial(self._play_part, episodes=episodes, first_seed=first_seed, done=done)
            played = pool.map(play_part, range(threads), parts)
            fitness, payoff, cost, sigma, gaps = map(np.concatenate, zip(*played, strict=True))
        self.penalty.adapt(gaps[-1])
        return Results((fitness - self.penalty(gaps))[:-1], payoff[:-1], cost[:-1], sigma[:-1])

    def _play_part(
        self, thread: int, rows: Floats, episodes: int, first_seed: int, done: float
    ) -> list[Floats]:
        """Each row's fitness before the penalty, its payoff, cost and σ, and its gaps."""
        scenario = self.task.scenario
        shaping = self.run.settings.shaping
        copies = len(rows) * episodes
        if (thread, copies) not in self.players:
            self.players[thread, copies] = Player(Simulation(self.task, copies))
        player = self.players[thread, copies]
        simulation = player.simulation
        simulation.seed([*range(first_seed, first_seed + episodes)] * len(rows))
        periods = self.periods(done)
        scored = range(int(periods * (0.3 if shaping else 0.5)), periods)
        draws = Draws(np.uint64(short_seed(first_seed)), episodes)
        totals = player.play(Layers.of(self._unpacked(rows)), draws, self.run.task.per_order, scored)
        world = simulation.world
        tables = [table[:closed] for table, closed in zip(world.ledger, world.markets["period"], strict=True)]
        fitness = totals.markets["payoff"]
        if shaping:
            fitness = counted_payoff(simulation, totals, tables, periods, done)
        deviations = np.array([table.std(axis=0).mean() for table in tables])
        bonus = EXPLORATION * max(1 - done / EXPLORING, 0.0) * self.penalty.unit
        fitness = fitness + bonus * np.log(np.maximum(deviations, scenario.sigma_lb))
        sigma = Observation(world.observations).sigma.mean(axis=1)
        gaps = np.array([self.penalty.gaps(table) for table in tables])
        values = (fitness, totals.markets["payoff"], totals.markets["cost"], sigma, gaps)
        return [each.reshape(len(rows), episodes, *each.shape[1:]).mean(axis=1) for each in values]

    def _unpacked(self, rows: Floats) -> Weights:
        """By name, with a first axis for the rows. Weights that are not searched are 0."""
        flat = np.zeros((len(rows), len(self.searched)))
        flat[:, self.searched] = rows
        weights = {}
        for name, steps in self.layout.items():
            weights[name] = flat[:, : steps.size].reshape(len(rows), *steps.shape).copy()
            flat = flat[:, steps.size :]
        # The unit starts between the least σ and the largest that whole orders allow.
        scenario = self.run.scenario
        least = scenario.demand.sigma / scenario.demand.mean
        weights["log_unit"] += np.log(least * np.sqrt(scenario.n_sellers - 1)) / 2
        return weights


def _first_steps(run: Run) -> Weights:
    """CMA-ES's first step in each weight, or 0 where it is not searched. `Layers` says what they are."""
    scenario = run.scenario
    hidden = np.full(run.settings.hidden, HIDDEN_STEP)
    columns = np.append(hidden, DIRECT_STEP)
    read = np.isin(list(Input), list(Input) if run.settings.all_inputs else needed_inputs(scenario))
    # Telling sellers apart is of no use under equal distributions. With hidden costs, a balance between
    # unlike sellers that holds at one width of their orders breaks the audit at another.
    embedded = not (
        scenario.audit.distribution or scenario.hidden_costs or scenario.n_sellers > MOST_EMBEDDED
    )
    return {
        "log_unit": np.array([UNIT_STEP]),
        "inputs": np.outer(read[:FIRST_SCALING], columns),
        "gains": GAIN_STEP * read[FIRST_SCALING:],
        "biases": np.append(hidden, 0.0),
        "counts": hidden,
        "outputs": hidden,
        "embeddings": np.full((scenario.n_sellers, EMBEDDING), EMBEDDING_STEP * embedded),
        "embedded": np.tile(columns * embedded, (EMBEDDING, 1)),
    }
