"""A user's trained model as a router on plain observations."""

from dataclasses import replace
from itertools import product
from typing import Any, Self, Unpack, cast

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
from alloc_env.wrappers.all_in_one import full_record
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.lookahead import Scales, look_ahead
from alloc_env.wrappers.relay import StandIn, Wrap
from alloc_env.wrappers.trained_model import ModelPlayer, TrainedModel, frames_in, is_sb3, wrap_of
from alloc_env.wrappers.transform import Transform, WrappedEnvInfo, record_of
from alloc_env.wrappers.units import shows_modes, units_of

UNWRAPPED = (
    "it was not trained under alloc_env.wrappers.for_learning. The plain reward is hard to learn, so see "
    "docs/training.md if it earns little"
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

    The model is played as it was trained, or refused with the remedy. What stood between it and the
    environment is taken from the first of:

    1. `wrap`, which may also add Stable-Baselines3's `VecEnv` wrappers.
    2. The model's own environment, if it still has one. Its Gymnasium wrappers are copied.
    3. The record that this package's wrappers leave on their spaces, which is saved with the model.

    Each episode gets wrappers of its own. They are given observations: rewards and the values in `info` are
    NaN, and a wrapper that passes one of those to the model is refused. Also as in training:

    - `VecNormalize`'s statistics, frozen. Load the model with `env=VecNormalize.load(file, venv)`.
    - `VecFrameStack`'s frames and a recurrent policy's state, for each episode.
    - Exploration, for each episode: gSDE's noise matrix, the process of `action_noise`, or DQN's last ε.
      A model that steers acts without noise.

    A saved model is refused if its spaces, its record or its last inputs show that a wrapper is missing. One
    that leaves no such trace, such as a delay of actions, is known only through `wrap`. Loading with `env`
    erases the last inputs. An on-policy model that has lost its `VecNormalize` is then refused, and an
    off-policy one gets a warning.

    Args:
        model: Anything with Stable-Baselines3's `predict`, or a function from a batch of inputs to actions.
            Without an `observation_space` or `wrap`, it is taken to have been trained under `for_learning`.
        theory, modes: For such a model, the options that `for_learning` had.
        seed: Of the router's random numbers, and the model's.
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
        return cast(Router, router)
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
    """A user's trained model that adjusts a fixed routing rule at each of the sellers' reviews."""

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
    """A user's trained model, played as it was trained."""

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
        record = _our_wrappers(model, task, theory, modes, wrap is not None)
        if is_sb3(model) and wrap is None:
            other = env_of(model, task.scenario)
            if other != task.env:
                raise InputError(
                    f"the model is for the {other} environment: pass env={other!r} (--env {other})"
                )
            self.remark = None if record else UNWRAPPED
        by_theory = record.get("offsets") or record.get("features", [False])[0]
        home = _within_the_theory(task) if by_theory and task.scenario.beyond_theory else task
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
        self._shuffle.places = keys.argsort(axis=1, kind="stable")
        if self._features is None:
            inputs = self._shuffle.observations(view.values)
        else:
            ahead = look_ahead(view.values, view.n_sellers, self._features.scales)
            inputs = self._features.placed(view.values, ahead, self._shuffle.places)
        masks = self._shuffle.masks(view.available > 0) if self.task.per_order else None
        return self._shuffle.actions(self.player(inputs, self._starts, masks))


def _our_wrappers(
    model: Any, task: Task, theory: bool | None, modes: bool | None, wrapped: bool
) -> dict[str, Any]:
    """The record of this package's wrappers. A model that has no spaces and no `wrap` has all of them."""
    record = record_of(model) or _by_bounds(getattr(model, "observation_space", None), task)
    if record is None and wrapped:
        return {}
    if record is None:
        return full_record(units_of(task, theory).by_theory, shows_modes(task.scenario, modes))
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
            return full_record(by_theory, modes)
    return None


def _within_the_theory(task: Task) -> Task:
    """With normal-rule sellers and the paper's audit, whose best σ was the unit of features and offsets."""
    scenario = load_scenario(task.scenario, sellers="normal-rule")
    return replace(task, scenario=scenario.replace(audit={"rule": None, "horizon": None}))


def _are_plain(observations: Observations) -> bool:
    """Whether these keep to what always holds in an environment."""
    view = Observation(observations)
    flags = np.isin([view.fbp, view.available], (0, 1)).all() and view.available.any(axis=1).all()
    clocks = (view.period % 1 == 0).all() and (view.until_audit % 1 == 0).all()
    counts = np.allclose(view.count.sum(axis=1), view.routed) and (view.count >= 0).all()
    spread = 1e-3 * (1 + np.abs(view.last_allocation).sum(axis=1))
    demand = (np.abs(view.last_allocation.sum(axis=1) - view.last_demand) <= spread).all()
    return bool(flags and clocks and counts and demand and view.sigma.any())
