"""Every kind of router that needs no training, with random settings, for the endurance run."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from agents.evolution.network import EvolvedRouter
from agents.evolution.space import NetworkSpace
from agents.loading import load_pretrained
from agents.runs import Run
from agents.settings import TrainingSettings
from alloc_env.router import TaskRouter
from alloc_env.steering.helm import action_space
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from baselines import Feedback, Lots, Lottery, OffsetTracking, Random, Tailored, Uniform


def _scripted(
    family: Callable[..., TaskRouter], settings: int, task: Task, rng: np.random.Generator
) -> TaskRouter:
    """A baseline with that many settings: first a σ, then fractions."""
    sigma = task.scenario.sigma_lb * 20 ** rng.random()
    values = [sigma, *rng.random(2)][:settings]
    return family(task.scenario, *values, env=task.env, allocation=task.allocation)


def _lots(task: Task, rng: np.random.Generator) -> TaskRouter:
    return Lots(task.scenario, int(rng.integers(1, 21)), rng.random(), env=task.env)


def _steered(task: Task, rng: np.random.Generator) -> TaskRouter:
    frequencies = rng.uniform(1, 20, action_space(task.per_order).shape)
    return SteeringRouter(
        lambda features: np.sin(frequencies * features[:, : len(frequencies)]),
        task.scenario,
        env=task.env,
        allocation=task.allocation,
        lots=task.per_order,
    )


def _general(task: Task, _: np.random.Generator) -> TaskRouter:
    return load_pretrained(task.scenario, env=task.env, allocation=task.allocation, algorithm="general")


def _evolved(task: Task, rng: np.random.Generator) -> TaskRouter:
    """A network that reads every input. Its weights are as large as evolution's first, or ten times that."""
    run = Run(
        scenario=task.scenario,
        env=task.env,
        allocation=task.allocation,
        settings=TrainingSettings(algorithm="evolution", all_inputs=True).for_task(task),
        seed=0,
        versions={},
        steps=0,
        seconds=0,
        curve=[],
    )
    space = NetworkSpace(run, {})
    return EvolvedRouter(run, space.weights(rng.normal(0, space.step_sizes * rng.choice([1, 10]))))


ROUTERS: dict[str, Callable[[Task, np.random.Generator], TaskRouter]] = {
    "tailored": partial(_scripted, Tailored, 3),
    "evolved network": _evolved,
    "lots": _lots,
    "uniform": partial(_scripted, Uniform, 0),
    "offset-tracking": partial(_scripted, OffsetTracking, 1),
    "lottery": partial(_scripted, Lottery, 1),
    "random": partial(_scripted, Random, 0),
    "feedback": partial(_scripted, Feedback, 2),
    "steering rule": _steered,
    "pretrained-general": _general,
}
OFTEN = ["tailored", "evolved network", "lots"] * 2  # these have the most code, or refuse the most markets


def fuzzed_router(task: Task, rng: np.random.Generator) -> tuple[str, Callable[[], TaskRouter]]:
    """A router that accepts the task: its name, and a function that makes it anew, the same each time."""
    seed = rng.integers(2**32)

    def make(name: str) -> TaskRouter:
        return ROUTERS[name](task, np.random.default_rng(seed))

    for name in rng.permutation([*ROUTERS, *OFTEN]).tolist():
        with suppress(InputError):
            make(name)
            return name, partial(make, name)
    raise AssertionError("even the uniform split refuses this market")
