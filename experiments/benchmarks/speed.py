"""The speed of the environments on `paper`, with normal-rule sellers and audits on, against their peers.

Jobs are timed side by side, so that their ratios hold on a busy machine too.
"""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from statistics import median
from time import process_time
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from agents.evolution.space import NetworkSpace
from agents.loading import load_pretrained
from agents.neural.learner import Learner
from agents.search.learner import Search
from agents.settings import TrainingSettings
from agents.training import new_run
from alloc_env.rollout import globals_kept
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.sellers import SellerView
from alloc_env.support.progress import Progress, silent
from alloc_env.task import Task
from alloc_env.wrappers import for_learning
from experiments.scoring.judge.evaluation import evaluate

Job = Callable[[], object]
Clock = Callable[[], float]
ORDER = "AllocEnv/OrderRouting-v0"
PERIOD = "AllocEnv/PeriodRouting-v0"
COPIES = 1024
STEPS = 16_000  # a little over an episode, so that every round has its audits and a reset
ACTIONS = 1000  # drawn beforehand and used in turn, so that drawing them is not timed
SCORED_EPISODES = 128
EVOLUTION_PERIODS = 1_000_000
BUSY = "import time\nwhile time.process_time() < 300: pass"  # it ends even if the benchmark is killed


@dataclass(frozen=True)
class Measure:
    name: str
    value: float | None  # None if it could not be measured here; `detail` then says why
    unit: Literal["×", "%", "s"]
    side: Literal["at least", "at most"]
    target: float
    detail: str

    @property
    def met(self) -> bool | None:
        if self.value is None:
            return None
        return self.value >= self.target if self.side == "at least" else self.value <= self.target


def median_seconds(jobs: Sequence[Job], rounds: int, clock: Clock = process_time) -> list[float]:
    """Each job's median time. The jobs take turns, after one round that warms caches and is not counted.

    The default clock counts this process's CPU time, which leaves out waiting for a core.
    """
    times = [[seconds(job, clock) for job in jobs] for _ in range(rounds + 1)]
    return list(map(median, zip(*times[1:], strict=True)))


def seconds(job: Job, clock: Clock = process_time) -> float:
    start = clock()
    job()
    return clock() - start


def benchmark_speed(rounds: int = 5, progress: Progress = silent) -> list[Measure]:
    parts = (_single, _vector, _sellers, _scoring, _training, _evolution, _scaling, _start_up)
    measures: list[Measure] = []
    for done, part in enumerate(parts):
        progress("speed", done / len(parts))
        measures += part(rounds)
    progress("speed", 1.0)
    return measures


def _stepping(env: Any, steps: int) -> Job:
    """A job that takes random actions in a single or a vector environment, with resets."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(min(steps, ACTIONS))]
    single = not isinstance(env, gym.vector.VectorEnv)

    def job() -> None:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % ACTIONS])
            if single and (terminated or truncated):
                env.reset()

    return job


def _ratio(name: str, target: float, steps: int, ours: float, theirs: float) -> Measure:
    detail = f"{steps / ours:,.0f} against {steps / theirs:,.0f} steps a second"
    return Measure(name, theirs / ours, "×", "at least", target, detail)


def _single(rounds: int) -> Iterator[Measure]:
    ids = [ORDER, "CartPole-v1"]
    if find_spec("gym_invmgmt"):
        ids.append("gym_invmgmt:GymInvMgmt/Serial-v0")
    ours, cart_pole, *peer = median_seconds([_stepping(gym.make(each), STEPS) for each in ids], rounds)
    yield _ratio("One environment, against CartPole-v1", 1.0, STEPS, ours, cart_pole)
    name = "One environment, against GymInvMgmt/Serial-v0"
    if peer:
        yield _ratio(name, 10.0, STEPS, ours, peer[0])
    else:
        yield Measure(name, None, "×", "at least", 10.0, "needs the package gym-invmgmt")


def _vector(rounds: int) -> Iterator[Measure]:
    envs = (
        gym.make_vec(ORDER, COPIES),
        for_learning(gym.make_vec(ORDER, COPIES)),
        gym.make_vec(ORDER, COPIES, sellers="adaptive"),
        gym.make_vec("CartPole-v1", COPIES, vectorization_mode="vector_entry_point"),
    )
    bare, wrapped, adaptive, cart_pole = median_seconds([_stepping(env, STEPS) for env in envs], rounds)
    yield _ratio(f"{COPIES:,} copies, against the vector CartPole", 1.2, COPIES * STEPS, bare, cart_pole)
    yield _ratio("The same under for_learning, against bare", 0.5, COPIES * STEPS, wrapped, bare)
    yield _ratio("The same with adaptive sellers, against bare", 0.25, COPIES * STEPS, adaptive, bare)


class _Advised:
    def act(self, view: SellerView) -> tuple[Any, Any]:
        return np.maximum(view.base_stock, view.forecast), view.fbp


def _sellers(rounds: int) -> Iterator[Measure]:
    """By period, where sellers are all of the work. Nobody leaves, whatever the random actions cost them."""
    copies = COPIES // 2
    steps = 1000
    market = load_scenario("paper").replace(behaviour={"patience": 10**6})
    envs = [
        gym.make_vec(PERIOD, copies, scenario=market, sellers=kind) for kind in (None, "adaptive", _Advised())
    ]
    fixed, adaptive, own = median_seconds([_stepping(env, steps) for env in envs], rounds)
    yield _ratio(
        f"{copies} copies by period: adaptive sellers, against normal-rule",
        0.25,
        copies * steps,
        adaptive,
        fixed,
    )
    yield _ratio("The same with a NumPy SellerPolicy, against adaptive", 0.5, copies * steps, own, adaptive)


def _scoring(rounds: int) -> Iterator[Measure]:
    """By the clock, since threads that fight lose their time in waiting. It needs two idle cores."""
    job = partial(evaluate, load_pretrained("paper"), "paper", episodes=SCORED_EPISODES)

    def beside_a_busy_process() -> None:
        with subprocess.Popen([sys.executable, "-c", BUSY]) as busy:
            try:
                job()
            finally:
                busy.kill()

    idle, busy = median_seconds([job, beside_a_busy_process], (rounds + 1) // 2, time.perf_counter)
    name = "Scoring a router beside a busy process, against idle"
    detail = f"{busy:.1f} against {idle:.1f} s"
    yield Measure(name, busy / idle, "×", "at most", 1.5, detail)


def _training(rounds: int) -> Iterator[Measure]:
    """The environment is SB3's VecEnv as any algorithm meets it. Features and shaping belong to the agent."""
    task = Task(load_scenario("paper"))
    inside = {"whole": 0.0, "shaping": 0.0, "core": 0.0}

    def timed(key: str, call: Any, *arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = call(*arguments, **options)
        inside[key] += time.perf_counter() - start
        return result

    with globals_kept():
        warm_up, run = (new_run(task, TrainingSettings(steps=steps), 0) for steps in (1, 60_000 * rounds))
        Learner(warm_up).learn(lambda: None)
        learner = Learner(run)
        env: Any = learner.env
        env.step_wait = partial(timed, "whole", env.step_wait)
        env._step = partial(timed, "shaping", env._step)
        env.envs.unwrapped.step = partial(timed, "core", env.envs.unwrapped.step)
        total = seconds(partial(learner.learn, lambda: None), time.perf_counter)
    shaping = inside["shaping"] - inside["core"]
    detail = f"the agent's features and shaping take {100 * shaping / total:.1f} % more"
    share = 100 * (inside["whole"] - shaping) / total
    yield Measure("The environment's part of PPO's training time", share, "%", "at most", 10.0, detail)


def _evolution(rounds: int) -> Iterator[Measure]:
    """A short run's whole loop, with CMA-ES and the penalty, by the clock. It needs two idle cores."""
    task = Task(load_scenario("high-volume", sellers="adaptive"))
    run = new_run(task, TrainingSettings(algorithm="evolution", steps=EVOLUTION_PERIODS), 0)

    def train(threads: int) -> None:
        Search(NetworkSpace(run, {}, threads), run, {}).learn(lambda: None)

    one, two = median_seconds([partial(train, 1), partial(train, 2)], rounds, time.perf_counter)
    detail = f"{EVOLUTION_PERIODS / two:,.0f} against {EVOLUTION_PERIODS / one:,.0f} periods a second"
    name = "Evolution on high-volume by order: two cores, against one"
    yield Measure(name, one / two, "×", "at least", 1.6, detail)


def _episode(env_id: str, scenario: Scenario, copies: int) -> None:
    """Make a vector environment, and play random actions until its first episode ends."""
    env = gym.make_vec(env_id, copies, scenario=scenario)
    env.reset(seed=0)
    env.action_space.seed(0)
    first = env.action_space.sample()
    step = 0
    n_sellers = scenario.n_sellers
    while not env.step((first + step) % n_sellers if env_id == ORDER else (-1) ** step * first / 4)[3].any():
        step += 1


def _peak_bytes(job: Job) -> int:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _scaling(rounds: int) -> Iterator[Measure]:
    """The worse of the two environments. No seller may leave, so that every episode is whole."""
    paper = load_scenario("paper").replace(behaviour={"patience": 10**6})
    copies = 128
    larger = {
        "sellers": (paper.replace(sellers=paper.sellers * 10), copies),
        "copies": (paper, 10 * copies),
        "periods": (paper.replace(episode={"periods": 10 * paper.episode.periods}), copies),
    }
    times = []
    sizes = []
    for env_id in (ORDER, PERIOD):
        jobs = [partial(_episode, env_id, *size) for size in ((paper, copies), *larger.values())]
        times.append(median_seconds(jobs, (rounds + 1) // 2))
        sizes.append([_peak_bytes(job) for job in jobs])
    for k, name in enumerate(larger, start=1):
        for cost, rows in (("time", times), ("memory", sizes)):
            ratios = [row[k] / row[0] for row in rows]
            detail = f"{ratios[0]:.1f} × by order, {ratios[1]:.1f} × by period"
            yield Measure(f"Ten times the {name}: {cost}", max(ratios), "×", "at most", 12.0, detail)


def _start_up(rounds: int) -> Iterator[Measure]:
    first_step = f"import alloc_env, gymnasium; env = gymnasium.make({ORDER!r}); env.reset(); env.step(0)"
    programs = [[first_step], ["from experiments.cli import main; main()", "--help"], ["pass"]]
    run = partial(subprocess.run, check=True, capture_output=True)
    stepping, helping, bare = median_seconds(
        [partial(run, [sys.executable, "-c", *program]) for program in programs], rounds, time.perf_counter
    )
    detail = f"a new process; Python alone takes {bare:.2f} s"
    yield Measure("Import to first step, with a warm cache", stepping, "s", "at most", 2.0, detail)
    yield Measure("alloc-env --help", helping, "s", "at most", 0.5, detail)
