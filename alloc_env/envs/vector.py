"""The two environments, for many markets in one call to the core."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, NoReturn, Unpack

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from alloc_env.envs.render import METADATA, Frame, checked_mode
from alloc_env.envs.single import AMOUNTS, PlainSpec, _OneMarket
from alloc_env.observation import Observation
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.simulation.batch import Simulation, action_mask
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError, whole_number
from alloc_env.task import EnvKind, Task

FIXED = {"task", "scenario", "allocation", "max_offset", "observation_space", "action_space", "render_mode"}
Info = dict[str, Any]
Vector = VectorEnv[Observations, NDArray[Any], NDArray[Any]]

SINGLE_ARGUMENTS = ("scenario", "allocation", "render_mode", "env", *Parts.__annotations__)


class Copy(_OneMarket):
    """One copy of a vector environment, for libraries that ask each for an attribute."""

    def __init__(self, env: "_RoutingVectorEnv", index: int) -> None:
        self._simulation = env.simulation
        self._copy = index
        self.metadata = dict(METADATA)
        self.render_mode = env.render_mode
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space
        if self.task.per_order:
            self.action_masks = self._with_room
        else:
            self.max_offset = self.task.max_offset

    def reset(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError("a copy does not reset alone: use the vector environment's `reset_mask` option")

    def step(self, action: Any) -> NoReturn:
        raise InputError("a copy does not step alone: step the vector environment")


def set_attribute(copies: Sequence[Copy], name: str, values: Sequence[Any]) -> None:
    if name in FIXED:
        raise AttributeError(f"cannot set {name!r}: the copies share one scenario, fixed when they are made")
    if len(values) != len(copies):
        raise InputError(f"give one value, or one for each of {len(copies)} copies; got {len(values)}")
    for copy, value in zip(copies, values, strict=True):
        setattr(copy, name, value)


class _RoutingVectorEnv(Vector):
    """It returns what Gymnasium's SyncVectorEnv would over single environments, in each autoreset mode.

    Args:
        num_envs: The number of copies. A seed s gives copy i the seed s + i, so runs with neighbouring seeds
            share most of their demand. Those of `agents.RoutingVecEnv` do not.
        autoreset_mode: Gymnasium's `AutoresetMode`, or its value: when a copy whose episode has ended
            restarts.
        num_threads: The threads that share the copies. It changes no result.
        max_episode_steps: Truncates episodes after so many steps, as Gymnasium's `TimeLimit` would.
        record: Whether copies keep their history, which `call("history")` then gives.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    spec: Any = PlainSpec()
    _kind: EnvKind
    _simulation_type: type[Simulation] = Simulation

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        allocation: Allocation = "orders",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int = 1,
        max_episode_steps: int | None = None,
        record: bool = False,
        **parts: Unpack[Parts],
    ) -> None:
        task = Task(load_scenario(scenario, **parts), self._kind, allocation)
        task.warn_of_demand()
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise InputError(f"autoreset_mode should be one of {modes}, got {autoreset_mode!r}") from None
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = checked_mode(render_mode)
        record = record or render_mode is not None  # a frame shows the latest periods
        self.simulation = self._simulation_type(task, num_envs, threads=num_threads, record=record)
        self.num_envs = self.simulation.copies
        self.single_observation_space = self.simulation.observation_space
        self.single_action_space = self.simulation.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everyone = np.ones(self.num_envs, bool)
        self._begun = False
        self._masked = self.simulation.task.per_order and task.scenario.has_capacities
        limited = max_episode_steps not in (None, -1)  # gymnasium.make reads −1 as no limit
        self._limit = whole_number("max_episode_steps", max_episode_steps, least=1) if limited else None
        self._steps = np.zeros(self.num_envs, np.int64)  # in each copy's episode, counted under a limit

    @property
    def task(self) -> Task:
        return self.simulation.task

    @property
    def scenario(self) -> Scenario:
        return self.task.scenario

    @property
    def allocation(self) -> Allocation:
        return self.task.allocation

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observations, Info]:
        """A whole-number seed gives copy i the seed `seed + i`. The one option is `reset_mask`."""
        chosen = self._reset_mask(options or {})
        first = int(seed) if isinstance(seed, Integral) else None
        seeds = seed if first is None else range(first, first + self.num_envs)
        if seeds is not None:
            if not isinstance(seeds, Sequence | np.ndarray) or len(seeds) != self.num_envs:
                raise InputError(
                    f"seed should be a whole number or a list of {self.num_envs}, got {seed!r:.60}"
                )
            self.simulation.seed([each if chosen[copy] else None for copy, each in enumerate(seeds)])
        super().reset(seed=first)
        observations = self._start(chosen)
        self._begun = True
        amounts = {key: np.zeros(self.num_envs) for key in AMOUNTS}
        return observations, self._info(observations, chosen, self._after_start(chosen) | amounts)

    def step(self, actions: NDArray[Any]) -> tuple[Observations, Floats, Bools, Bools, Info]:
        mode = self.autoreset_mode
        if not self._begun:
            raise ResetNeeded("cannot step, because no episode has begun: call reset() first")
        finished = self.simulation.world.finished
        if mode is AutoresetMode.DISABLED and finished.any():
            raise ResetNeeded(
                f"cannot step, because the episode has ended in copies {np.flatnonzero(finished)}: "
                "call reset(options={'reset_mask': ...}) first"
            )
        steps = np.where(finished, 0, self._steps + 1) if self._limit else self._steps
        outcome = self.simulation.step(actions, restart=mode is AutoresetMode.NEXT_STEP)
        observations, reward, payoff, fine, profit, cost, terminated, truncated = outcome
        if self._limit:
            self._steps = steps
            over = self._steps == self._limit
            truncated[over] = self.simulation.world.finished[over] = True
        info = {
            "cost": cost,
            "payoff": payoff,
            "fine": fine,
            "seller_profit": profit,
            "seller_left": terminated.copy(),
        }
        info = self._info(observations, self._everyone, info)
        if mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            observations, info = self._restart(observations, info, ended)
        return observations, reward, terminated, truncated, info

    def render(self) -> tuple[Frame, ...] | None:
        return self.call("render") if self.render_mode else None

    @cached_property
    def copies(self) -> tuple[Copy, ...]:
        """Each copy, with the attributes of a single environment."""
        copies = tuple(Copy(self, index) for index in range(self.num_envs))
        if self.spec:
            kwargs = {key: value for key, value in self.spec.kwargs.items() if key in SINGLE_ARGUMENTS}
            spec = dataclasses.replace(self.spec, kwargs=kwargs, max_episode_steps=self._limit)
            set_attribute(copies, "spec", [spec] * self.num_envs)
        return copies

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each copy, the result of its method of that name, or the value of its attribute.

        Args:
            name: As on a single environment, such as "history".
            *args, **kwargs: The method's arguments.
        """
        attributes = (getattr(copy, name) for copy in self.copies)
        return tuple(each(*args, **kwargs) if callable(each) else each for each in attributes)

    get_attr = call

    def set_attr(self, name: str, values: Any) -> None:
        """Give the copies an attribute. The scenario is fixed, and cannot be set.

        Args:
            name: The attribute.
            values: One value for all, or a list or tuple with one for each.
        """
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        set_attribute(self.copies, name, each)

    def _start(self, chosen: Bools) -> Observations:
        self._steps[chosen] = 0
        return self.simulation.reset(chosen)

    def _after_start(self, present: Bools) -> Info:
        return {"cost": self.simulation.cost * present, "seller_left": np.zeros(self.num_envs, bool)}

    def _info(self, observations: Observations, present: Bools, values: Info) -> Info:
        """Beside each key is Gymnasium's mask of the copies that have it."""
        if self._masked:
            values["action_mask"] = action_mask(observations) * present[:, None]
        for key in tuple(values):
            values["_" + key] = present.copy()
        return values

    def _reset_mask(self, options: Info) -> Bools:
        if unknown := set(options) - {"reset_mask"}:
            raise InputError(f"reset's only option is 'reset_mask', got {sorted(unknown)}")
        chosen = np.asarray(options.get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask should be {self.num_envs} booleans, got {chosen!r:.60}")
        if not (self._begun or chosen.all()):
            raise InputError("the first reset must reset every copy")
        return chosen

    def _restart(self, last: Observations, info: Info, ended: Bools) -> tuple[Observations, Info]:
        """The step's `info` moves to `final_info` for the copies that ended."""
        final = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(ended):
            final[copy] = last[copy]
        final_info = {key: (values.T * ended).T for key, values in info.items()}
        observations = self._start(ended)
        amounts = {key: info[key] * ~ended for key in AMOUNTS}
        info = self._info(observations, self._everyone, self._after_start(self._everyone) | amounts)
        return observations, info | {
            "final_obs": final,
            "_final_obs": ended,
            "final_info": final_info,
            "_final_info": ended.copy(),
        }


# skrl knows an environment by its direct bases, so Gymnasium's class is among them.
class OrderRoutingVectorEnv(_RoutingVectorEnv, Vector):
    """`num_envs` copies of `OrderRoutingEnv` in one compiled call. It returns what SyncVectorEnv would.

    Args:
        allocation: Only `"orders"`, as a single order is never negative.
    """

    _kind = "order"

    def action_masks(self) -> Bools:
        """For each copy, which sellers have room for its order; all of them, if none has."""
        return Observation(self.simulation.world.observations).available > 0


class PeriodRoutingVectorEnv(_RoutingVectorEnv, Vector):
    """`num_envs` copies of `PeriodRoutingEnv` in one compiled call. It returns what SyncVectorEnv would."""

    _kind = "period"

    @property
    def max_offset(self) -> float:
        return self.simulation.task.max_offset
