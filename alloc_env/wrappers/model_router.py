"""A user's trained model as a router on plain observations."""

from itertools import product
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alloc_env.observation import Observation
from alloc_env.router import Router, TaskRouter
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.steering import helm
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import BadActionError, InputError
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.actions import Offsets, Shuffle
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.lookahead import Scales, look_ahead
from alloc_env.wrappers.relay import StandIn, Wrap
from alloc_env.wrappers.trained_model import ModelPlayer, TrainedModel, frames_in, is_sb3, wrap_of
from alloc_env.wrappers.transform import Transform, WrappedEnvInfo, record_of
from alloc_env.wrappers.units import shows_modes, units_of

UNWRAPPED = (
    "it was not trained under alloc_env.wrappers.for_learning. The plain reward is hard to learn, so see "
    "docs/wrappers.md if it earns little"
)


def as_router(
    model: Any,
    scenario: ScenarioLike = "paper",
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    *,
    wrap: Wrap | None = None,
    theory: bool | None = None,
    modes: bool | None = None,
    seed: int | None = None,
    **parts: Unpack[Parts],
) -> "ModelRouter | SteeringModel":
    """A router that shows `model` what it saw in training, on a routing environment or on Steering-v0.

    `model` has Stable-Baselines3's `predict`, or is a function from a batch of inputs to actions. `wrap` is a
    function from an environment to the one that it was trained in. Without that, its own environment or its
    spaces tell. One with neither gets the features of `for_learning`, with these `theory` and `modes`.
    """
    task = Task(load_scenario(scenario, **parts), env, allocation)
    if _steers(model, task.scenario):
        return SteeringModel(model, task, wrap, seed)
    return ModelRouter(model, task, wrap, theory, modes, seed)


def router_for(router: Any, task: Task, wrap: Wrap | None = None) -> Router:
    """The router that plays `task`. One that was made for another market or environment is refused."""
    if isinstance(router, TaskRouter):
        if wrap is not None:
            raise InputError(f"`wrap` is for a model, and this {type(router).__name__} is a router already")
        return router.for_task(task)
    if wrap is None and not is_sb3(router):
        as_it_stands: Router = router
        return as_it_stands
    return as_router(router, task.scenario, task.env, task.allocation, wrap=wrap)


def env_of(model: Any, scenario: Scenario) -> EnvKind:
    """The environment that a Stable-Baselines3 model is for, by its actions."""
    if _steers(model, scenario):
        return "order" if _deals_lots(model) else "period"
    return "period" if model.action_space.shape else "order"


def _steers(model: Any, scenario: Scenario) -> bool:
    """Whether it has Steering-v0's observations, or a number of actions that only Steering-v0 has here."""
    if frames_in(getattr(model, "observation_space", None), helm.observation_space()):
        return True
    shapes = {helm.action_space(lots).shape for lots in (False, True)} - {(scenario.n_sellers,)}
    return is_sb3(model) and model.action_space.shape in shapes


def _deals_lots(model: Any) -> bool:
    return bool(model.action_space.shape == helm.action_space(lots=True).shape)


class PlaysModel(TaskRouter):
    """A copy of it shares the model, and no episode's memory."""

    trained: TrainedModel
    deterministic = False

    def __copy__(self) -> Self:
        router = object.__new__(type(self))
        router.__dict__.update(self.__dict__, player=self.player.apart())
        return router

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        self.player = ModelPlayer(self.trained, deterministic=self.deterministic, seed=seed)


class SteeringModel(PlaysModel, SteeringRouter):
    deterministic = True  # the rule has all the randomness that it needs

    def __init__(self, model: Any, task: Task, wrap: Wrap | None, seed: int | None) -> None:
        lots = _deals_lots(model)
        env = StandIn(helm.observation_space(), helm.action_space(lots), task)
        self.model = model
        self.trained = TrainedModel(model, env, wrap_of(model, wrap), helm.are_unscaled)
        super().__init__(
            model.predict, task.scenario, env=task.env, allocation=task.allocation, lots=lots, seed=seed
        )

    def _ask(self, features: Observations, due: Bools, first: Bools) -> ArrayLike:
        chosen = np.asarray(self.player(features[due], first[due], chosen=due))
        actions = np.zeros((len(features), *chosen.shape[1:]))
        actions[due] = chosen
        return actions


class ModelRouter(PlaysModel):
    """It does what the model's wrappers did, and lets it draw from its policy, as in training."""

    def __init__(
        self,
        model: Any,
        task: Task,
        wrap: Wrap | None,
        theory: bool | None,
        modes: bool | None,
        seed: int | None,
    ) -> None:
        self.model = model
        wrap = wrap_of(model, wrap)
        if is_sb3(model) and wrap is None and env_of(model, task.scenario) != task.env:
            other = "period" if task.per_order else "order"
            raise InputError(f"the model is for the {other} environment: pass env={other!r} (--env {other})")
        record = _our_wrappers(model, task, theory, modes, wrap is not None)
        by_theory = record.get("offsets") or record.get("features", [False])[0]
        home = _within_the_theory(task) if by_theory and task.scenario.beyond_theory else task
        if is_sb3(model) and not record and wrap is None:
            self.remark = UNWRAPPED
        record = {} if wrap else record  # which redoes them itself
        plain = WrappedEnvInfo.plain(home)
        self._shuffled = record.get("shuffled", False)
        self._shuffle = Shuffle(plain)
        self._features = Features.chosen(plain, *record["features"]) if "features" in record else None
        scaled = "offsets" in record and not task.per_order
        self._offsets = Offsets.chosen(plain, record["offsets"]) if scaled else Transform(plain)
        env = StandIn((self._features or plain).observation_space, plain.action_space, home)
        self.trained = TrainedModel(
            model, env, wrap, self._features.could_give if self._features else _are_plain
        )
        self._starts: Any = None
        super().__init__(task, seed)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[NDArray[Any], Any]:
        self.player.state = state
        self._starts = episode_start
        actions, _ = super().predict(observation, action_masks=action_masks)
        return actions, self.player.state

    def preferences(self, view: Observation) -> NDArray[Any]:
        """If the model's choice is full, the order goes where the environment would send it."""
        chosen = np.asarray(self._ask(view))
        sellers = np.arange(view.n_sellers)
        if chosen.shape != (len(view.values),) or not np.isin(chosen, sellers).all():
            raise BadActionError(
                f"the model should choose a whole number below {view.n_sellers}, got {chosen!r:.60}"
            )
        fewest = -view.count - self.rng.random(view.count.shape)
        return np.where(chosen[:, None] == sellers, 1.0, fewest)

    def offsets(self, view: Observation) -> NDArray[Any]:
        offsets = np.asarray(self._ask(view))
        if offsets.shape != view.count.shape:
            raise BadActionError(
                f"the model should give offsets of shape {view.count.shape}, got {offsets.shape}"
            )
        return np.asarray(np.multiply(self._offsets.actions(offsets), self.task.max_offset, dtype=float))

    def _ask(self, view: Observation) -> Any:
        keys = self.rng.random(view.count.shape) * self._shuffled
        places = self._shuffle.places = keys.argsort(axis=1, kind="stable")
        if self._features is None:
            inputs = self._shuffle.observations(view.values)
        else:
            ahead = look_ahead(view.values, view.n_sellers, self._features.scales)
            inputs = self._features.placed(view.values, ahead, places)
        masks = self._shuffle.masks(view.available > 0) if self.task.per_order else None
        return self._shuffle.actions(self.player(inputs, self._starts, masks))


def _our_wrappers(
    model: Any, task: Task, theory: bool | None, modes: bool | None, wrapped: bool
) -> dict[str, Any]:
    """The record of this package's wrappers. A model that has no spaces and no `wrap` has all of them."""
    record = record_of(model) or _by_bounds(getattr(model, "observation_space", None), task)
    if record is None:
        return (
            {}
            if wrapped
            else _for_learning(units_of(task, theory).by_theory, shows_modes(task.scenario, modes))
        )
    options = record.get("features", (theory, modes))
    if any(given not in (None, used) for given, used in zip((theory, modes), options, strict=True)):
        raise InputError("the model was trained with theory={} and modes={}".format(*options))
    return record


def _by_bounds(space: Any, task: Task) -> dict[str, Any] | None:
    """Release 1.1 wrote no record, and 1.2 lost it under stacked frames. The bounds hold the options."""
    if frames_in(space, task.observation_space):
        return {}
    for by_theory, modes in product((True, False), repeat=2):
        features = Features(WrappedEnvInfo.plain(task), Scales(1, 1, 1, 1, 1), modes, by_theory)
        if frames_in(space, features.observation_space):
            return _for_learning(by_theory, modes)
    return None


def _for_learning(by_theory: bool, modes: bool) -> dict[str, Any]:
    return {"features": (by_theory, modes), "shuffled": True, "offsets": by_theory}


def _within_the_theory(task: Task) -> Task:
    """With the usual sellers and audit, whose best σ was the unit of the model's features and offsets."""
    usual = {"forecaster": None, "stock_rule": None, "policy": None}
    scenario = task.scenario.replace(
        sellers=[seller.model_dump() | usual for seller in task.scenario.sellers],
        behaviour={"forecaster": "autoregressive", "stock_rule": "normal"},
        audit={"rule": None, "horizon": None},
    )
    return Task(scenario, task.env, task.allocation)


def _are_plain(observations: Observations) -> bool:
    """Whether these keep to what always holds in an environment."""
    view = Observation(observations)
    flags = np.isin([view.fbp, view.available], (0, 1)).all() and view.available.any(axis=1).all()
    clocks = (view.period % 1 == 0).all() and (view.until_audit % 1 == 0).all()
    counts = np.allclose(view.count.sum(axis=1), view.routed) and (view.count >= 0).all()
    spread = 1e-3 * (1 + np.abs(view.last_allocation).sum(axis=1))
    demand = (np.abs(view.last_allocation.sum(axis=1) - view.last_demand) <= spread).all()
    return bool(flags and clocks and counts and demand and view.sigma.any())
