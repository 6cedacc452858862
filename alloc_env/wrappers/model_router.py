"""A model that was trained under `for_learning`, as a router on plain observations."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alloc_env.observation import Observation
from alloc_env.router import Router, TaskRouter
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.steering.models import SteeringModel, steers
from alloc_env.support.errors import BadActionError, InputError
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.base import Inner, Stage
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.lookahead import look_ahead
from alloc_env.wrappers.models.acting import AsInTraining, is_instance, is_sb3_model
from alloc_env.wrappers.models.record import Wrapping, options_of, wrapping_of
from alloc_env.wrappers.models.rescaling import statistics_for
from alloc_env.wrappers.offsets import Offsets
from alloc_env.wrappers.shuffle import Shuffle, for_sellers

OTHER_WRAPPER = "If another wrapper changed its inputs, score a router whose `predict` applies that"


def as_router(
    model: Any,
    scenario: ScenarioLike = "paper",
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    *,
    theory: bool | None = None,
    modes: bool | None = None,
    seed: int | None = None,
    **parts: Unpack[Parts],
) -> "ModelRouter | SteeringModel":
    """A router that shows `model` what `for_learning` did, or Steering-v0.

    `model` has Stable-Baselines3's `predict`, or is a function from a batch of features to actions. Its
    `observation_space` tells which wrappers it was trained under; without one, give `theory` and `modes`.
    """
    task = Task(load_scenario(scenario, **parts), env, allocation)
    if isinstance(model, type) or not callable(getattr(model, "predict", model)):
        raise InputError(f"the model should have a `predict` method or be a function, got {model!r:.60}")
    if steers(model):
        return SteeringModel(model, task, seed)
    seen, acts = getattr(model, "observation_space", None), getattr(model, "action_space", None)
    if acts is not None and (acts.shape == ()) != task.per_order:
        raise InputError(
            f"the model's actions are {acts}: pass env={'period' if task.per_order else 'order'!r}"
        )
    wrapping = wrapping_of(seen, task)
    if wrapping and wrapping.is_plain:
        raise InputError("the model was trained on plain observations, so it is a router as it stands")
    if wrapping is None:
        options = options_of(task, theory, modes)
        features = Features.chosen(Inner.plain(task), *options)
        if seen is not None and seen.shape != features.observation_space.shape:
            raise InputError(
                f"the model takes inputs of shape {seen.shape}, and this scenario's features have shape "
                f"{features.observation_space.shape}: train it under for_learning, with as many sellers. "
                f"{OTHER_WRAPPER}"
            )
        wrapping = Wrapping.for_learning(*options)
    elif wrapping.features and any(
        given not in (None, used) for given, used in zip((theory, modes), wrapping.features, strict=True)
    ):
        raise InputError("the model was trained with theory={} and modes={}".format(*wrapping.features))
    return ModelRouter(model, task, wrapping, seed)


class ModelRouter(TaskRouter):
    """It does what the model's wrappers did, and lets it draw from its policy, as in training."""

    def __init__(self, model: Any, task: Task, wrapping: Wrapping, seed: int | None = None) -> None:
        self.model, self._wrapping, self._state, self._starts = model, wrapping, None, None
        self._acting = AsInTraining(model, statistics_for(model, wrapping, task), wrapping.frames)
        plain = Inner.plain(task)
        self._shuffle, self._offsets = Shuffle(plain), Stage(plain)
        self._features = wrapping.features and Features.chosen(plain, *wrapping.features)
        if wrapping.offsets is not None and not task.per_order:
            self._offsets = Offsets.chosen(plain, wrapping.offsets)
        super().__init__(task, seed)

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        self._acting.set_random_seed(seed)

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
        per_order, keys = self.task.per_order, self.rng.random(view.count.shape)
        places = self._shuffle.places = (keys * self._wrapping.shuffled).argsort(axis=1, kind="stable")
        if self._features is None:
            inputs = self._shuffle.observations(view.values)
        else:
            ahead = look_ahead(view.values, view.n_sellers, self._features.scales)
            inputs = self._features.placed(view.values, ahead, places)
        if not hasattr(self.model, "predict"):
            return for_sellers(self.model(inputs), places, per_order)
        masks = self._shuffle.masks(view.available > 0) if per_order else None
        actions, self._state = self._acting.predict(inputs, self._state, self._starts, action_masks=masks)
        return for_sellers(actions, places, per_order)


def router_for(router: Router, task: Task) -> Router:
    """The router that plays `task`. One that was made for another market or environment is refused."""
    return router.for_task(task) if isinstance(router, TaskRouter) else on_plain_observations(router, task)


def is_sb3(router: object) -> bool:
    """Whether it is a model, or a model's policy alone."""
    return is_sb3_model(router) or is_instance(router, "stable_baselines3.common.policies", "BasePolicy")


def on_plain_observations(router: Router, task: Task) -> Router:
    """The router itself, unless it is an SB3 model or policy. That acts as in training, or is refused."""
    model: Any = router
    if not is_sb3(model):
        return router
    if steers(model):
        return as_router(model, task.scenario, task.env, task.allocation)
    space, plain = model.observation_space, task.observation_space
    wrapping = wrapping_of(space, task)
    if wrapping and not wrapping.is_plain:
        return as_router(model, task.scenario, task.env, task.allocation)
    if wrapping is None and space.shape != plain.shape:
        raise InputError(
            f"the model takes observations of shape {space.shape}, and this scenario's have {plain.shape}: "
            f"score it on a scenario like its own, with as many sellers. {OTHER_WRAPPER}"
        )
    if wrapping is None and getattr(model, "_last_obs", None) is None:
        raise InputError(
            f"the model's observations have other bounds than this scenario's. {OTHER_WRAPPER}; if none did, "
            "load it without `env`"
        )
    wrapping = wrapping or Wrapping()
    return AsInTraining(model, statistics_for(model, wrapping, task), wrapping.frames)
