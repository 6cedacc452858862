"""Markets in which a step is one period, and the caller decides for every seller."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.state import Outcome, Wait
from alloc_env.multi_agent.seller_spaces import decide
from alloc_env.observation import Observation
from alloc_env.rollout import Actor, quickest_task
from alloc_env.router import Router, TaskRouter
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.simulation.batch import NO_CHOICES, NO_OFFSETS, Simulation
from alloc_env.simulation.sellers import OutsideSellers, SellerView
from alloc_env.simulation.whole_step import WholeStep, undone_on_error
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import short_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import ModelRouter, router_for
from alloc_env.wrappers.relay import Wrap


class Closed(NamedTuple):
    """A period's results. The sellers' are [copies, N]."""

    profit: Floats
    stock_cost: Floats  # for what was left or short
    margin: Floats  # that its orders would have earned in FBM
    outcome: Outcome  # the platform's


def without_sellers(scenario: ScenarioLike, parts: Parts) -> Scenario:
    """The scenario with a user's demand and audit rule, for a caller that plays every seller itself."""
    if parts.get("sellers") is not None:
        raise InputError("every seller is an agent here, so `sellers` cannot be given")
    return load_scenario(scenario, **parts)


class _Agents:
    """It marks the sellers for whom the core waits."""

    def act(self, view: SellerView) -> NoReturn:
        raise InputError("these sellers are agents, and act through the multi-agent environment")


class SellerMarkets(Simulation):
    """Between steps every copy waits for its sellers. Without a router, the caller gives the offsets too."""

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        router: Router | None,
        env: EnvKind | None,
        allocation: Allocation | None,
        wrap: Wrap | None,
        record: bool = False,
    ) -> None:
        own = router.task if isinstance(router, TaskRouter) else None
        env = env or (own.env if own else "period" if router is None or allocation == "signed" else "order")
        task = Task(scenario, env, allocation or (own.allocation if own else "orders"))
        if router is not None:
            # A copy, so that seeding it leaves the caller's generator alone.
            router = copy.copy(router_for(router, task, wrap))
        task = replace(task, scenario=load_scenario(scenario, sellers=_Agents()))
        if router is not None:
            task = quickest_task(task, router)
        elif task.per_order:
            raise InputError(
                'all agents act once a period, so the platform needs env="period". To route single orders, '
                "pass a `router`"
            )
        super().__init__(task, copies, record=record)
        self.routers = [] if router is None else self._routers_for_markets(router)
        self.actors = [Actor(self, each) for each in self.routers]
        self.everyone = ~self.nobody
        self.starting = ~self.nobody

    def _routers_for_markets(self, router: Router) -> list[Router]:
        """One for all markets, or a copy for each.

        By order, a market that has closed its period waits for the others. A batch would ask the router
        about it all the same, which is harmless only if the router is known to remember nothing.
        """
        if self.copies == 1 or not self.task.per_order:
            return [router]
        if isinstance(router, ModelRouter) and (router.trained.frames > 1 or router.trained.wrap):
            return [copy.copy(router) for _ in range(self.copies)]
        if isinstance(router, TaskRouter):
            return [router]
        try:
            return [copy.deepcopy(router) for _ in range(self.copies)]
        except Exception as error:
            raise InputError(f"each market needs a copy of the router ({error}): use one market") from error

    @property
    def whole_step(self) -> WholeStep:
        return cast(WholeStep, self.kernel)

    def seed(self, seeds: Sequence[int | None]) -> None:
        """A router's seed follows from that of its first market."""
        super().seed(seeds)
        for router, seed in zip(self.routers, seeds, strict=False):
            if seed is not None and hasattr(router, "set_random_seed"):
                router.set_random_seed(short_seed(int(seed)))

    def start(self, chosen: Bools) -> None:
        """Begin the next episode in these copies."""
        self.seed_at_random()
        with undone_on_error(self.world, self.nobody, chosen):
            self.whole_step.play(NO_CHOICES, NO_OFFSETS, chosen, self.new_outcome())
        self.starting = self.starting | chosen

    def view(self) -> SellerView:
        outside = cast(OutsideSellers, self.whole_step.outside)
        return outside.view(np.arange(self.copies), np.arange(self.task.scenario.n_sellers))

    def close_period(self, actions: Any, offsets: Any = None) -> Closed:
        """Stock by [copies, N, 2] actions, and route the period's orders. A failure changes nothing."""
        view = self.view()
        outcome = self.new_outcome()
        base_stock, fbp = decide(view, actions)
        outcome.payoff[:] = outcome.fine[:] = outcome.seller_profit[:] = outcome.reward[:] = 0.0
        with undone_on_error(self.world, self.everyone, self.nobody):
            self.whole_step.stock(view.copies, (base_stock, fbp), self.nobody, outcome)
            if extended := self.whole_step.extended:
                for start, stop in self._open_stretches():
                    extended(self.reference, outcome, start, stop)
            while stretches := self._open_stretches():
                self._route(self._ask_routers() if self.routers else offsets, stretches, outcome)
            self.whole_step.audit(self.nobody, outcome)
        profit = self.world.sellers["profit"].copy()
        units = self.world.ledger[view.copies, view.period[:, 0]]
        stock_cost = view.costs_in(fbp).unit_margin * units - profit
        margin = view.costs_in(False).unit_margin * units
        return Closed(profit, stock_cost, margin, outcome)

    @property
    def _routing(self) -> Bools:
        """Which copies have orders left. The core would give the others their next period's."""
        return np.asarray((self.world.markets["waits"] == Wait.NOTHING.value) & ~self.world.finished)

    def _open_stretches(self) -> list[list[int]]:
        """The start and stop of each run of such copies."""
        return np.flatnonzero(np.diff(self._routing, prepend=False, append=False)).reshape(-1, 2).tolist()

    def _ask_routers(self) -> Any:
        observations = self.world.observations.copy()
        starting = self.starting
        if len(self.actors) > 1:
            routing = self._routing
            self.starting = starting & ~routing
            return np.concatenate([
                np.ravel(actor(observations[[k]], starting[[k]])) if routing[k] else [0]
                for k, actor in enumerate(self.actors)
            ])  # fmt: skip
        (actor,) = self.actors
        actions = actor(observations, starting)
        self.starting = self.nobody
        if actor.state is not None and self.task.per_order and self.copies > 1:
            raise InputError(
                "this model remembers earlier orders, and would be asked again in markets that wait for the "
                "others to close a period: use one market"
            )
        return actions

    def _route(self, actions: Any, stretches: list[list[int]], outcome: Outcome) -> None:
        choices, offsets = self._typed(actions)
        for start, stop in stretches:
            if not self.whole_step.core(self.reference, choices, offsets, self.nobody, outcome, start, stop):
                raise self.outside_space(np.asarray(actions))

    def before_sellers(self) -> tuple[Observations, Floats]:
        """The platform's observations and costs while sellers decide: what it knows of them is a period old.

        The core has already moved them to the modes that it advises, which they may not follow.
        """
        world = self.world
        outcome = self.new_outcome()
        outcome.observations[...] = world.observations
        outcome.cost[:] = world.markets["cost"]
        seen = Observation(outcome.observations)
        modes = world.choices["before"][..., 0]
        seen.fbp[...] = modes
        if self.whole_step.extended:
            begun = seen.period[:, None] > 0
            choices = seen.stayed_at * begun, seen.left_at * begun
            changed: tuple[NDArray[Any], ...] = (
                world.markets,
                world.sellers,
                world.estimates,
                world.estimator,
                world.levels,
                world.observations,
            )
            kept = [array.copy() for array in changed]
            world.sellers["mode"] = modes
            world.sellers["stored"] *= begun
            self.whole_step.extended(self.reference, outcome, 0, self.copies)
            for array, before in zip(changed, kept, strict=True):
                array[...] = before
            seen.stayed_at[...], seen.left_at[...] = choices
        return outcome.observations, outcome.cost
