import pickle
import random

import numpy as np
import pytest
import torch

import agents
import baselines
import experiments
from agents.seller_experience import Experience
from alloc_env import InputError, Observation, load_scenario
from alloc_env.rollout import roll_out
from alloc_env.simulation.batch import Simulation
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task

pytestmark = pytest.mark.filterwarnings("ignore::alloc_env.DemandWarning")

BRIEF = {"env": "period", "episodes": 8, "steps": 160}


def market(periods=300, savings=(1.0, 1.0), lead_times=(0, 0), **changes):
    """Two sellers with h = 0.5, H = 2.5 and b = 10, who share 20 orders that hardly vary."""
    leads = dict(zip(("lead_time_fbm", "lead_time_fbp"), lead_times, strict=True))
    sellers = [{"holding": 0.5, "backorder": 10.0, "fulfillment": 10 + each, **leads} for each in savings]
    settings = {"demand": {"mean": 20.0, "sigma": 0.01}, "episode": {"periods": periods, "max_offset": 10.0}}
    return load_scenario("paper").replace(sellers=sellers, **settings | changes)


class Coin:
    """Each period it moves `size` orders to one of the two sellers, at random."""

    def __init__(self, size=4.0):
        self.rng = np.random.default_rng(0)
        self.size = size

    def set_random_seed(self, seed):
        self.rng = np.random.default_rng(seed)

    def signs(self, view):
        return self.rng.choice([-1.0, 1.0], len(view.period))

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        view = Observation(observation)
        return np.outer(self.signs(view), [1, -1]) * self.size / 10, state


class Echo(Coin):
    """After 30 tosses it repeats them, which is too far back for an adaptive seller to see."""

    def signs(self, view):
        if not view.period.any():
            self.tosses = self.rng.choice([-1.0, 1.0], (30, len(view.period)))
        return self.tosses[int(view.period.max()) % 30]


def played(router, scenario, sellers, allocation="orders", episodes=4):
    task = Task(load_scenario(scenario, sellers=sellers), "period", allocation)
    histories = list(roll_out(task, router, episodes, first_seed(Purpose.TUNING, 0)))
    return {key: np.array([history[key] for history in histories]) for key in histories[0]}


def stock_costs(history, scenario):
    """From the simulation's own profits, with r − ρ = 85."""
    fulfillment = np.where(history["fbp"], 10, [seller.fulfillment for seller in scenario.sellers])
    return (85 - fulfillment) * history["allocation"] - history["profit"]


class Erratic:
    def __init__(self, stocks, fbp):
        self.stocks, self.fbp = stocks, fbp

    def act(self, view):
        return self.stocks[view.period[:, 0], :, self.fbp], self.fbp


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lead_times", "lost_sales", "allocation"),
    [((1, 3), False, "orders"), ((0, 0), True, "orders"), ((2, 0), False, "signed")],
)
def test_imagined_stock_costs_what_the_simulation_charges(lead_times, lost_sales, allocation):
    scenario = market(40, lead_times=lead_times, behaviour={"lost_sales": lost_sales})
    stocks = np.random.default_rng(0).uniform(0, 30 + 10 * np.array(lead_times), (40, 2, 2))
    stocks[0] = 40  # over the opening pipeline
    experience = Experience(Task(scenario, "period", allocation), 1)
    first = first_seed(Purpose.TUNING, 0)
    experience.gather(Coin(), range(first, first + 1), np.array([0]), None)
    imagined = experience.costs([0], lambda seen: stocks)[0]
    for mode, lead in enumerate(lead_times):
        real = stock_costs(played(Coin(), scenario, Erratic(stocks, mode), allocation, 1), scenario)[0]
        np.testing.assert_allclose(imagined[: 40 - lead, :, mode], real[lead:], atol=1e-3)
        assert not imagined[40 - lead :, :, mode].any()


@pytest.mark.slow
@pytest.mark.long
def test_sellers_see_through_a_long_rota_and_so_stay_in_fbp():
    """Unforeseen, ±4 orders cost 4·H = 10 in FBP and 4·h = 2 in FBM, and FBP saves only 10·0.5."""
    scenario = market(savings=(0.5, 0.5), lead_times=(1, 1))
    advised = played(Echo(), scenario, "adaptive")
    answered = played(Echo(), scenario, agents.answer(Echo(), scenario, **BRIEF))
    assert advised["fbp"][:, 100:].mean() < 0.2
    assert answered["fbp"][:, 100:].all()
    assert stock_costs(answered, scenario)[:, 100:].mean() < 2


@pytest.fixture(scope="module")
def against_coin():
    """Both fractiles are over a half, so the best stock is 14: FBP costs 4·(H − h) = 8 more, for 7 or 9."""
    scenario = market(savings=(0.7, 0.9))
    return scenario, agents.answer(Coin(), scenario, **BRIEF)


@pytest.mark.slow
def test_sellers_find_the_newsvendors_stock_and_the_cheaper_mode(against_coin):
    scenario, sellers = against_coin
    history = played(Coin(), scenario, pickle.loads(pickle.dumps(sellers)))
    assert (history["base_stock"][:, 20:] == 14).mean() > 0.98
    assert history["fbp"].mean(axis=(0, 1)) == pytest.approx([0, 1], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1.0, 5.0, 9.0])
def test_a_router_that_changes_once_it_is_scored_meets_the_advice(against_coin, size):
    """The sellers learnt ±4, so their stock of 14 is too much or too little."""
    scenario, sellers = against_coin
    advised, answered = (played(Coin(size), scenario, each) for each in ("adaptive", sellers))
    assert answered["profit"][:, 150:].mean() >= advised["profit"][:, 150:].mean() - 0.5


@pytest.mark.slow
@pytest.mark.long
def test_each_episodes_hidden_costs_decide_the_mode():
    scenario = market(100, savings=(0.8, 0.8), hidden_costs={"least": 0.5, "most": 2.0})
    sellers, seen = agents.answer(Coin(), scenario, **BRIEF), []

    class Watched:
        def act(self, view):
            answer = sellers.act(view)
            if view.period[0, 0] == 80:
                seen.extend([10 * (view.costs_in(False).fulfillment - 10), answer[1]])
            return answer

    played(Coin(), scenario, Watched(), episodes=16)
    saving, fbp = seen
    assert (fbp == (saving > 8))[abs(saving - 8) > 1].all()
    assert 0.2 < fbp.mean() < 0.8


class Rewarding(Coin):
    """A seller in FBP takes two orders a period from one that is not."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        fbp = Observation(observation).fbp
        return super().predict(observation)[0] + 0.4 * (fbp - fbp.mean(axis=1, keepdims=True)), state


@pytest.mark.slow
@pytest.mark.long
def test_sellers_stay_in_a_mode_that_the_router_rewards():
    """On the same orders the first seller would leave, to save 8 − 3. Two orders are worth about 150."""
    scenario = market(100, savings=(0.3, 2.0))
    sellers = agents.answer(Rewarding(), scenario, **BRIEF | {"episodes": 24})
    assert sellers.mode_rule.premium == pytest.approx(150, rel=0.25)
    assert played(Rewarding(), scenario, sellers)["fbp"].all()


@pytest.mark.slow
def test_a_network_that_has_learnt_nothing_is_not_followed():
    scenario = market(100)
    sellers = agents.answer(Coin(), scenario, env="period", episodes=4, steps=1)
    advised, answered = (played(Coin(), scenario, each) for each in ("adaptive", sellers))
    same = advised["fbp"] == answered["fbp"]
    assert same.mean() > 0.5
    np.testing.assert_array_equal(answered["base_stock"][same], advised["base_stock"][same])


@pytest.mark.slow
def test_a_best_response_repeats_on_training_seeds_and_leaves_every_generator_alone(small, monkeypatch):
    seeds, seed = [], Simulation.seed
    monkeypatch.setattr(Simulation, "seed", lambda self, given: (seeds.append(given), seed(self, given)))
    router, scenario = baselines.Random(small, seed=3), small.replace(episode={"periods": 10})

    def states():
        numpy_state = np.random.get_state()[1].tolist()  # noqa: NPY002
        return random.getstate(), numpy_state, torch.get_rng_state().tolist(), router.rng.bit_generator.state

    before = states()
    found = [pickle.dumps(agents.answer(router, scenario, seed=k, episodes=4, steps=4)) for k in (5, 5, 6)]
    assert found[0] == found[1] != found[2]
    assert states() == before
    assert {each for batch in seeds for each in batch} == {
        first_seed(Purpose.TRAINING, k) + episode for k in (5, 6) for episode in range(16)
    }


@pytest.mark.parametrize(
    ("router", "options", "message"),
    [
        (baselines.Uniform, {}, "a router is an object"),
        (baselines.Uniform(), {"env": "period"}, "the router is for --env order"),
        (baselines.Uniform(), {"episodes": 3}, "episodes should be a whole number of at least 4"),
        (baselines.Uniform(), {"seed": -1}, "seed should be"),
    ],
)
def test_bad_input_is_named(router, options, message):
    with pytest.raises(InputError, match=message):
        agents.answer(router, **options)


@pytest.mark.slow
@pytest.mark.long
def test_on_paper_the_lottery_and_search_fall_behind_the_papers_policy_against_a_best_response():
    routers = [each("paper", env="period") for each in (baselines.OffsetTracking, baselines.Lottery)]
    routers.append(agents.load_pretrained("paper", env="period", algorithm="search"))
    papers, *others = (
        experiments.evaluate(
            each, env="period", episodes=16, sellers=agents.answer(each, env="period")
        ).payoff
        for each in routers
    )
    assert max(others) < papers


class Wary(Coin):
    """Repeats 30 tosses. Once the warehouse shows that sellers foresee them, it repeats 23 others."""

    def signs(self, view):
        period = int(view.period.max())
        if not period:
            self.tosses = self.rng.choice([-1.0, 1.0], (53, len(view.period)))
            self.foreseen = np.zeros(len(view.period))
        usual = self.tosses[period % 30]
        if 40 <= period < 60:
            self.foreseen += usual * (view.stock[:, 0] - view.stock[:, 1]) / 20
        self.alarmed = (self.foreseen > self.size / 2) & (period >= 60)
        return np.where(self.alarmed, self.tosses[30 + period % 23], usual)


@pytest.mark.slow
@pytest.mark.long
def test_sellers_learn_what_a_router_does_when_it_sees_their_own_stock():
    """Unforeseen, ±4 orders cost 4·H = 10 in FBP."""
    scenario = market(savings=(5.0, 5.0), platform={"sees": "own-records"})
    router = Wary()
    played(router, scenario, "adaptive")
    assert not router.alarmed.any()
    sellers = agents.answer(Wary(), scenario, env="period", episodes=24, steps=600)
    answered = played(router, scenario, sellers)
    assert router.alarmed.all()
    assert stock_costs(answered, scenario)[:, 150:].mean() < 5
