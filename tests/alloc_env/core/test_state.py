"""Every field of a `World` is rolled back and saved, and the core's shortcuts change no result."""

from typing import NamedTuple

import numpy as np
import pytest

from alloc_env import load_scenario
from alloc_env.core.state import ADAPTIVE, CHANGES, MIXED, NORMAL_RULE, ByOrder, Changes, changes_of
from alloc_env.live.start import Start
from alloc_env.live.tracker import UNSAVED, MarketTracker
from alloc_env.simulation import Simulation
from alloc_env.simulation.whole_step import undone_on_error
from alloc_env.support.arrays import Floats
from alloc_env.task import Task

COPIES = 3
KINDS = [
    {"forecaster": "adaptive", "lead_time_fbm": 1, "lead_time_fbp": 2},
    {"forecaster": "autoregressive", "stock_rule": "fractile"},
    {"forecaster": "smoothing"},
]
RICH = load_scenario("paper").replace(
    demand={"mean": 4.0, "sigma": 1.0, "ar": [0.5], "season": [0.5, 1.5], "trend": 0.001},
    sellers=[{"holding": 1.0, "backorder": 9.0, "fulfillment": 20.0} | kind for kind in KINDS],
    hidden_costs={"least": 0.5, "most": 3.0, "spread": 0.1},
    platform={"sees": "own-records"},
    behaviour={"memory": 20},
    audit={"interval": 40},
    episode={"periods": 45},
)


def contents(world):
    return {name: array.tobytes() for name, array in world._asdict().items()}


def test_a_field_must_say_when_it_changes():
    class Careless(NamedTuple):
        counts: ByOrder[Floats]
        debts: Floats

    with pytest.raises(TypeError, match="mark debts as"):
        changes_of(Careless)


@pytest.mark.parametrize("env", ["order", "period"])
def test_after_a_step_with_other_actions_is_taken_back_every_field_is_as_if_it_never_was(env):
    task = Task(RICH, env)
    clean, tried = (Simulation(task, COPIES, record=True) for _ in range(2))
    for simulation in (clean, tried):
        simulation.seed(range(COPIES))
        simulation.reset()
    space = task.action_space
    space.seed(0)
    markets = tried.world.markets
    restarts = 0
    for _ in range(250 if task.per_order else 60):
        closing = (markets["routed"] + 1 == markets["demand"]) | (not task.per_order)
        restarts += tried.finished.sum()
        before = contents(tried.world)
        with pytest.raises(KeyError), undone_on_error(tried.world, closing, tried.finished):  # noqa: PT012
            tried.step([space.sample() for _ in range(COPIES)], restart=True)
            raise KeyError
        changed = {name for name, data in contents(tried.world).items() if data != before[name]}
        assert {CHANGES[name] for name in changed} <= {Changes.BY_EPISODE}
        actions = [space.sample() for _ in range(COPIES)]
        clean.step(actions, restart=True)
        tried.step(actions, restart=True)
        assert contents(tried.world) == contents(clean.world)
    assert restarts == COPIES


def test_a_live_market_goes_on_alike_from_its_state_and_what_is_not_saved_never_changes():
    running, loaded = (MarketTracker(Start(RICH)) for _ in range(2))
    at_first = contents(running.world)
    for counts in np.random.default_rng(0).poisson(2.0, (70, 3)):
        running.counts = counts.astype(float)
        running.close(None, by_order=True)
    loaded.restore(running.state())
    assert contents(loaded.world) == contents(running.world)
    assert all(contents(running.world)[name] == at_first[name] for name in UNSAVED)


@pytest.mark.parametrize(("sellers", "kind"), [(None, NORMAL_RULE), ("adaptive", ADAPTIVE)])
@pytest.mark.parametrize("name", ["paper", "odd", "lost-sales", "seasonal", "multi-step"])
def test_the_code_for_one_kind_of_seller_gives_what_the_general_code_does(name, sellers, kind):
    task = Task(load_scenario(name, sellers=sellers), "period")
    special, general = (Simulation(task, 20, record=True) for _ in range(2))
    assert special.world.rules["seller_kind"] == (
        MIXED if (name, kind) == ("multi-step", NORMAL_RULE) else kind
    )
    general.world.rules["seller_kind"] = MIXED
    for simulation in (special, general):
        simulation.seed(range(20))
        simulation.reset()
        for actions in np.random.default_rng(0).uniform(-1, 1, (60, 20, task.scenario.n_sellers)):
            outcome = simulation.step(actions)
        assert np.array_equal(outcome.observations, simulation.world.observations)
    general.world.rules[:] = special.world.rules
    assert contents(special.world) == contents(general.world)
