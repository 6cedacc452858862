"""A trained router, rebuilt from its record and weights."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.features import Scales, seller_features
from agents.policies import policy_for
from agents.runs import Run, Weights, read_run
from agents.training_env import learner_spaces
from alloc_env.errors import InputError
from alloc_env.observation import Observation
from alloc_env.router import TaskRouter
from alloc_env.scenario import Allocation, Scenario
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.task import EnvKind, Task

PRETRAINED = Path(__file__).with_name("pretrained")
EXPLORATION = 0.02  # DQN's final fraction of random choices
CLIP = 10.0  # of VecNormalize's observations


class LearnedRouter(TaskRouter):
    """Acts as it did in training, drawing from its policy. `run` is its record, with the learning curve."""

    def __init__(
        self, run: Run, weights: Weights, scenario: Scenario | None = None, seed: int | None = None
    ) -> None:
        super().__init__(Task(scenario or run.scenario, run.env, run.allocation), seed)
        self.run, self.weights, self.scales = run, weights, Scales(**run.normalisation.scales)
        policy_class, options = policy_for(run.task, run.settings)
        with torch.random.fork_rng(devices=[]):
            self.policy: Any = policy_class(*learner_spaces(run.task, run.settings), lambda _: 0.0, **options)
        self.policy.load_state_dict(tensors_named("policy.", weights))

    def preferences(self, view: Observation) -> NDArray[Any]:
        with torch.inference_mode():
            inputs = self._inputs(view)
            if self.run.settings.algorithm == "dqn":
                exploring = self.rng.random((len(inputs), 1)) < EXPLORATION
                return np.where(
                    exploring, self.rng.random(view.count.shape), self.policy.q_net(inputs).numpy()
                )
            logits = self.policy.action_net(
                self.policy.mlp_extractor.forward_actor(inputs.flatten(1))
            ).numpy()
        # With Gumbel noise added, the highest score is a draw from the softmax.
        return np.asarray(logits - np.log(self.rng.standard_exponential(logits.shape, np.float32) + 1e-30))

    def offsets(self, view: Observation) -> NDArray[Any]:
        with torch.inference_mode():
            normal = self.policy.get_distribution(self._inputs(view)).distribution
        return np.asarray(self.scales.sigma * self.rng.normal(normal.loc.numpy(), normal.scale.numpy()))

    def _inputs(self, view: Observation) -> torch.Tensor:
        moments = self.run.normalisation.observations
        if moments is None:
            return torch.from_numpy(seller_features(np.ascontiguousarray(view.values), self.scales))
        standard = (view.values - moments.mean) / np.sqrt(np.add(moments.variance, 1e-8))
        return torch.from_numpy(np.clip(standard, -CLIP, CLIP).astype(np.float32))


def tensors_named(prefix: str, weights: Weights) -> dict[str, torch.Tensor]:
    return {
        key.removeprefix(prefix): torch.tensor(value)
        for key, value in weights.items()
        if key.startswith(prefix)
    }


def load_router(
    folder: str | os.PathLike[str],
    scenario: ScenarioLike | None = None,
    *,
    transfer: bool = False,
    seed: int | None = None,
) -> LearnedRouter:
    """Load a run folder, to act in its own scenario or in `scenario`.

    That may differ in seller behaviour, lead times, capacities, audit and episode. Other demand, prices or
    costs make another market, which takes `transfer`. Nothing is unpickled.
    """
    run, weights = read_run(Path(folder))
    target = run.scenario if scenario is None else load_scenario(scenario)
    if target.n_sellers != run.scenario.n_sellers:
        raise InputError(
            f"{folder} does not fit the scenario: it was trained for {run.scenario.n_sellers} sellers, "
            f"and {target.name!r} has {target.n_sellers}"
        )
    ours, theirs = _market(run.scenario), _market(target)
    if not transfer and (changed := [part for part in ours if ours[part] != theirs[part]]):
        raise InputError(
            f"{folder} does not fit the scenario: it was trained on {run.scenario.name!r}, and "
            f"{target.name!r} differs in {', '.join(changed)}. To try it there all the same, pass --transfer "
            "(transfer=True)"
        )
    try:
        router = LearnedRouter(run, weights, target)
        router.predict(np.ones(router.task.observation_space.shape, np.float32))
    except InputError:
        raise
    except (RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder} is damaged: its weights or statistics do not match its settings"
        ) from error
    router.set_random_seed(seed)
    return router


def load_pretrained(
    scenario: ScenarioLike = "paper",
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    seed: int | None = None,
) -> LearnedRouter:
    """The router that ships for a built-in scenario, or for a variant of one with the same market."""
    task = Task(load_scenario(scenario), env, allocation)
    return load_router(pretrained_folder(task), task.scenario, seed=seed)


def pretrained_folder(task: Task) -> Path:
    for folder in sorted(PRETRAINED.glob(f"*-{task.kind}")):
        if _market(read_run(folder)[0].scenario) == _market(task.scenario):
            return folder
    raise InputError(
        f"no pretrained router fits {task.scenario.name!r}: they ship for the built-in scenarios' markets. "
        "Train one with `alloc-env train`"
    )


def _market(scenario: Scenario) -> dict[str, object]:
    return {
        "demand": scenario.demand.model_dump(exclude={"replay"}),
        "prices": scenario.platform,
        "sellers' costs": [
            (seller.holding, seller.backorder, seller.fulfillment) for seller in scenario.sellers
        ],
    }
