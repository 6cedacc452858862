"""The two environments, for many markets in one call to the core."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from alloc_env.arrays import Bools, Floats, Observations
from alloc_env.core.state import Outcome
from alloc_env.envs.render import METADATA, Frame, checked_mode, render
from alloc_env.errors import InputError
from alloc_env.observation import Observation
from alloc_env.scenario import Allocation, Scenario
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.simulation import Simulation
from alloc_env.task import EnvKind, Task

Info = dict[str, Any]


class _RoutingVectorEnv(VectorEnv[Observations, NDArray[Any], NDArray[Any]]):
    """It returns what Gymnasium's SyncVectorEnv would over single environments, in each autoreset mode."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _kind: EnvKind

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        allocation: Allocation = "orders",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int = 1,
    ) -> None:
        task = Task(load_scenario(scenario), self._kind, allocation)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise InputError(f"autoreset_mode should be one of {modes}, got {autoreset_mode!r}") from None
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = checked_mode(render_mode)
        self._simulation = Simulation(task, num_envs, threads=num_threads)
        self.num_envs = self._simulation.copies
        self.single_observation_space, self.single_action_space = task.observation_space, task.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everyone = np.ones(self.num_envs, bool)
        self._begun = False

    @property
    def scenario(self) -> Scenario:
        return self._simulation.task.scenario

    @property
    def allocation(self) -> Allocation:
        return self._simulation.task.allocation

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
            self._simulation.seed(
                [each if wanted else None for each, wanted in zip(seeds, chosen, strict=True)]
            )
        super().reset(seed=first)
        self._begun = True
        observations, zeros = self._simulation.reset(chosen), np.zeros(self.num_envs)
        return observations, _info(self._simulation.cost * chosen, zeros, zeros.copy(), chosen)

    def step(self, actions: NDArray[Any]) -> tuple[Observations, Floats, Bools, Bools, Info]:
        mode = self.autoreset_mode
        if not self._begun:
            raise ResetNeeded("cannot step, because no episode has begun: call reset() first")
        if mode is AutoresetMode.DISABLED and (finished := self._simulation.finished).any():
            raise ResetNeeded(
                f"cannot step, because the episode has ended in copies {np.flatnonzero(finished)}: "
                "call reset(options={'reset_mask': ...}) first"
            )
        outcome = self._simulation.step(actions, restart=mode is AutoresetMode.NEXT_STEP)
        observations, info = (
            outcome.observations,
            _info(outcome.cost, outcome.payoff, outcome.fine, self._everyone),
        )
        if mode is AutoresetMode.SAME_STEP and (ended := outcome.terminated | outcome.truncated).any():
            observations, info = self._restart(outcome, ended)
        return observations, outcome.reward, outcome.terminated, outcome.truncated, info

    def render(self) -> tuple[Frame, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(
            render(row, self.scenario, self.render_mode) for row in self._simulation.world.observations
        )

    def _reset_mask(self, options: Info) -> Bools:
        if unknown := set(options) - {"reset_mask"}:
            raise InputError(f"reset's only option is 'reset_mask', got {sorted(unknown)}")
        chosen = np.asarray(options.get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask should be {self.num_envs} booleans, got {chosen!r:.60}")
        if not (self._begun or chosen.all()):
            raise InputError("the first reset must reset every copy")
        return chosen

    def _restart(self, outcome: Outcome, ended: Bools) -> tuple[Observations, Info]:
        final = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(ended):
            final[copy] = outcome.observations[copy]
        observations = self._simulation.reset(ended)
        info = _info(self._simulation.cost, outcome.payoff * ~ended, outcome.fine * ~ended, self._everyone)
        final_info = _info(outcome.cost * ended, outcome.payoff * ended, outcome.fine * ended, ended)
        info |= {
            "final_obs": final,
            "_final_obs": ended,
            "final_info": final_info,
            "_final_info": ended.copy(),
        }
        return observations, info


def _info(cost: Floats, payoff: Floats, fine: Floats, present: Bools) -> Info:
    masks = {"_cost": present.copy(), "_payoff": present.copy(), "_fine": present.copy()}
    return {"cost": cost, "payoff": payoff, "fine": fine, **masks}


class OrderRoutingVectorEnv(_RoutingVectorEnv):
    _kind = "order"

    def action_masks(self) -> Bools:
        """For each copy, which sellers have room for its order; all of them, if none has."""
        return Observation(self._simulation.world.observations).available > 0


class PeriodRoutingVectorEnv(_RoutingVectorEnv):
    _kind = "period"

    @property
    def max_offset(self) -> float:
        return self._simulation.task.max_offset
