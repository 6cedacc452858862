"""A model that was trained under `for_learning`, as a router on plain observations."""

import inspect
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alloc_env.observation import Observation
from alloc_env.router import TaskRouter
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.base import Inner
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.lookahead import Scales, look_ahead
from alloc_env.wrappers.offsets import Offsets, reach_of
from alloc_env.wrappers.shuffle import for_sellers


class BadActionError(InputError):
    """A router that took on a task gave something that is no action. Unlike declining, that is a fault."""


def as_router(
    model: Any,
    scenario: ScenarioLike = "paper",
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    *,
    theory: bool | None = None,
    modes: bool | None = None,
    seed: int | None = None,
) -> "ModelRouter":
    """A router that shows `model` what `for_learning` did.

    `model` has Stable-Baselines3's `predict`, or is a function from a batch of features to actions. Its
    `observation_space` tells the `theory` and `modes` that it was trained with; without one, give them.
    """
    task = Task(load_scenario(scenario), env, allocation)
    if isinstance(model, type) or not callable(getattr(model, "predict", model)):
        raise InputError(f"the model should have a `predict` method or be a function, got {model!r:.60}")
    seen, acts = getattr(model, "observation_space", None), getattr(model, "action_space", None)
    if acts is not None and (acts.shape == ()) != task.per_order:
        raise InputError(
            f"the model's actions are {acts}: pass env={'period' if task.per_order else 'order'!r}"
        )
    if seen == task.observation_space:
        raise InputError("the model was trained on plain observations, so it is a router as it stands")
    if trained_with := options_behind(seen, task):
        if any(given not in (None, used) for given, used in zip((theory, modes), trained_with, strict=True)):
            raise InputError("the model was trained with theory={} and modes={}".format(*trained_with))
        theory, modes = trained_with
    features = Features.chosen(Inner.plain(task), theory, modes)
    if seen is not None and seen.shape != features.observation_space.shape:
        raise InputError(
            f"the model takes inputs of shape {seen.shape}, and this scenario's features have shape "
            f"{features.observation_space.shape}: train it under for_learning, with as many sellers"
        )
    return ModelRouter(model, features, seed)


def options_behind(space: Any, task: Task) -> tuple[bool, bool] | None:
    """The `theory` and `modes` with which `for_learning` gives this observation space, if any do."""
    for theory, modes in product((True, False), repeat=2):
        if space == Features(Inner.plain(task), Scales(1, 1, 1, 1, 1), modes, theory).observation_space:
            return theory, modes
    return None


class ModelRouter(TaskRouter):
    """It shuffles the sellers at every step, and lets the model draw from its policy, as in training."""

    def __init__(self, model: Any, features: Features, seed: int | None = None) -> None:
        self.model, self._features, self._state, self._starts = model, features, None, None
        task = features.task
        super().__init__(task, seed)
        if not task.per_order:
            self._offsets = Offsets(Inner.plain(task), reach_of(task, features.scales.sigma))
        self._masked = (
            hasattr(model, "predict") and "action_masks" in inspect.signature(model.predict).parameters
        )

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None and hasattr(self.model, "set_random_seed"):
            self.model.set_random_seed(seed)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[NDArray[Any], Any]:
        self._state, self._starts = state, episode_start
        return super().predict(observation, action_masks=action_masks)[0], self._state

    def preferences(self, view: Observation) -> NDArray[Any]:
        """If the model's choice is full, the order goes where the environment would send it."""
        chosen, n_sellers = np.asarray(self._ask(view)), view.count.shape[1]
        if chosen.shape != (len(view.values),) or not np.isin(chosen, np.arange(n_sellers)).all():
            raise BadActionError(
                f"the model should choose a whole number below {n_sellers}, got {chosen!r:.60}"
            )
        fewest = -view.count - self.rng.random(view.count.shape)
        return np.where(chosen[:, None] == np.arange(n_sellers), 1.0, fewest)

    def offsets(self, view: Observation) -> NDArray[Any]:
        offsets = np.asarray(self._ask(view))
        if offsets.shape != view.count.shape:
            raise BadActionError(
                f"the model should give offsets of shape {view.count.shape}, got {offsets.shape}"
            )
        return np.asarray(self._offsets.actions(offsets) * self.task.max_offset)

    def _ask(self, view: Observation) -> Any:
        model, per_order = self.model, self.task.per_order
        places = self.rng.random(view.count.shape).argsort(axis=1)
        ahead = look_ahead(view.values, view.n_sellers, self._features.scales)
        features = self._features.placed(view.values, ahead, places)
        if not hasattr(model, "predict"):
            return for_sellers(model(features), places, per_order)
        if (normaliser := getattr(model, "get_vec_normalize_env", lambda: None)()) is not None:
            features = normaliser.normalize_obs(features)
        masks = {}
        if self._masked and per_order:
            masks["action_masks"] = np.take_along_axis(view.available > 0, places.argsort(axis=1), axis=1)
        actions, self._state = model.predict(
            features, state=self._state, episode_start=self._starts, deterministic=False, **masks
        )
        return for_sellers(actions, places, per_order)
