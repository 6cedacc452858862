import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import agents
from agents import TrainingSettings, training
from agents.evolution import episodes, fitness
from agents.evolution.inputs import FIRST_SCALING, Input, needed_inputs
from agents.evolution.network import Draws
from agents.evolution.penalty import GapPenalty
from agents.evolution.space import NetworkSpace
from agents.runs import read_run
from agents.search.learner import Search
from agents.training import new_run
from alloc_env import InputError, LiveRouter, load_scenario
from alloc_env.core.priorities import Priorities, deal
from alloc_env.rollout import roll_out
from alloc_env.router import key_of
from alloc_env.scenarios import BUILT_IN
from alloc_env.simulation.batch import Simulation, on_hand
from alloc_env.task import Task
from experiments import compare, evaluate

SHORT = TrainingSettings(algorithm="evolution", steps=12_000, population=16, answered=False)
pytestmark = pytest.mark.slow  # the first of them compiles the network


@pytest.fixture
def market(small):
    return load_scenario(small, sellers="adaptive")


def random_router(task, seed=0, **settings):
    run = new_run(task, SHORT.replace(**settings), 0)
    space = NetworkSpace(run, {})
    parameters = space.step_sizes * np.random.default_rng(seed).normal(size=len(space.step_sizes))
    return agents.EvolvedRouter(run, space.weights(parameters), seed=seed)


def counts_of(task, router):
    return np.array([history["allocation"] for history in roll_out(task, router, 2, 0)])


class OneByOne(agents.EvolvedRouter):
    def predict(self, *arguments, **keywords):
        return super().predict(*arguments, **keywords)


def test_without_hidden_units_dealing_is_the_papers_algorithm():
    """Offsets of 2.5, 0.2 and 0 put the first seller three orders ahead. Full, it waits for the others."""
    table = Priorities(np.array([[2.5, 0.2, 0.0]]), np.empty((1, 3, 0)), np.empty((1, 0)), np.empty((1, 0)))
    assert deal(table, np.array([7.0]), np.full(3, np.inf)).tolist() == [[4, 2, 1]]
    assert deal(table, np.array([7.0]), np.array([2.0, 9.0, 9.0])).tolist() == [[2, 3, 2]]
    assert deal(table, np.array([5.0]), np.ones(3)).tolist() == [[3, 1, 1]]


@pytest.mark.parametrize("capacity", [None, 2])
def test_whole_periods_give_the_counts_of_single_orders(market, capacity):
    task = Task(market.replace(sellers=[each.replace(capacity=capacity) for each in market.sellers]))
    router = random_router(task, all_inputs=True)
    counts = counts_of(task, router)
    assert counts.std(axis=2).mean() > 0.3
    np.testing.assert_array_equal(counts, counts_of(task, OneByOne(router.run, router.weights)))


def test_a_router_trained_by_period_follows_its_offsets_by_order(market):
    by_period = random_router(Task(market, "period"))
    by_order = OneByOne(by_period.run, by_period.weights, env="order")
    deviations = [counts_of(each.task, each).std() for each in (by_period, by_order)]
    assert deviations[0] > 1
    assert deviations[1] == pytest.approx(deviations[0], rel=0.1)
    with pytest.raises(InputError, match="trained with --env order"):
        agents.EvolvedRouter(new_run(Task(market), SHORT, 0), by_period.weights, env="period")


def test_the_router_reads_no_cost(market):
    router = random_router(Task(market), all_inputs=True)
    dearer = [each.replace(holding=2.0, backorder=30.0, fulfillment=11.0) for each in market.sellers]
    other = agents.EvolvedRouter(router.run, router.weights, market.replace(sellers=dearer), seed=0)
    observations = np.random.default_rng(0).integers(0, 9, (200, *router.task.observation_space.shape))
    actions = router.predict(observations)[0]
    assert len(set(actions)) == 4
    np.testing.assert_array_equal(other.predict(observations)[0], actions)


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("seasonal", {Input.SEASON, Input.LEVEL}),
        ("congested", {Input.OVER_ROOM, Input.OVER_THROUGHPUT}),
        ("multi-step", {Input.LAST_ALLOCATION, Input.SMALL_LEAD}),
        ("hidden-costs", {Input.STAYED_AT, Input.FBP_SHARE}),
    ],
)
def test_each_further_input_of_a_market_moves_its_router(name, own):
    scenario = load_scenario(name, sellers="adaptive").replace(episode={"periods": 400})
    assert set(needed_inputs(scenario)) == own | {Input.RANK, Input.LEAD, Input.SIGMA_GAP}
    router = random_router(Task(scenario, "period"), seed=1)
    router.weights["inputs"][Input.RANK, -1] = 2  # wide enough for sellers to leave
    router = agents.EvolvedRouter(router.run, router.weights)
    counts = counts_of(router.task, router)
    for blind in own:
        kept = np.arange(len(Input)) != blind
        inputs = router.weights["inputs"] * kept[:FIRST_SCALING, None]
        gains = router.weights["gains"] * kept[FIRST_SCALING:]
        other = agents.EvolvedRouter(router.run, router.weights | {"inputs": inputs, "gains": gains})
        assert (counts_of(router.task, other) != counts).any(), blind


@pytest.mark.parametrize("allocation", ["orders", "signed"])
def test_offsets_follow_the_size_of_the_market(market, allocation):
    """The network's unit is a part of the even share, so a millionfold market has a millionfold spread."""
    sizes = [market.replace(demand={"mean": mean, "sigma": mean / 10}) for mean in (1e3, 1e9)]
    routers = [random_router(Task(each, "period", allocation)) for each in sizes]
    spreads = [counts_of(router.task, router).std(axis=2).mean() for router in routers]
    assert spreads[0] > 20
    assert spreads[1] / spreads[0] == pytest.approx(1e6, rel=0.15)


def played(scenario, router, scored):
    simulation = Simulation(Task(scenario, "period"), 1, record=True)
    simulation.seed([5])
    totals = episodes.Player(simulation).play(router.layers, Draws(key_of(router.rng), 1), False, scored)
    return simulation, totals


def test_the_totals_are_those_of_the_episodes_history(market):
    scenario = market.replace(platform={"seller_weight": 0.25})
    simulation, totals = played(scenario, random_router(Task(scenario, "period")), range(30, 80))
    history = {name: values[30:] for name, values in simulation.history(0).items()}
    assert history["fbp"].all()
    reward = history["payoff"] - history["fine"] + 0.25 * history["profit"].sum(axis=1)
    assert totals.markets["payoff"][0] == pytest.approx(reward.mean())
    np.testing.assert_allclose(totals.sellers["stock"][0], on_hand(history).mean(axis=0))
    np.testing.assert_allclose(totals.sellers["orders"][0], history["allocation"].mean(axis=0))


def test_a_seller_who_stays_from_inertia_earns_nothing(market):
    """The first seller would save 1 in FBM, and the second 1 in FBP. The others are indifferent."""
    simulation = Simulation(Task(market, "period"), 1)
    totals = episodes.Totals(
        np.zeros(1, episodes.MARKET_TOTALS), np.zeros((1, 4), episodes.SELLER_TOTALS), 0, 1
    )
    totals.markets["payoff"] = 100
    savings = np.array([each.fulfillment - 10 for each in market.sellers])
    totals.sellers[0, 0] = (1, 1, 3, savings[0] + 1, 0)
    totals.sellers[0, 1] = (1, 0, 5, savings[1] - 1, 0)
    # Δf = Δh = 2, on one order and the stock
    assert fitness.smoothed_payoff(simulation, totals, totals.sellers, 1e-4, 0.0)[0] == pytest.approx(
        100 - 2 * 4 + 2 * 6
    )


def test_predictable_orders_are_the_deviation_times_r_squared():
    noise = np.random.default_rng(0).normal(size=(20_000, 1)) * [1, -1]
    series = [10 + 2 * np.sqrt(1 - phi**2) * lfilter([1], [1, -phi], noise, axis=0) for phi in (0, 0.5, -0.5)]
    np.testing.assert_allclose(fitness.predictable_orders(series), [0, 0.5, 0.5], atol=0.03)
    np.testing.assert_allclose(fitness.predictable_orders(series, 0.1), [0, 0.3, 0.3], atol=0.03)


def newsvendors_of(market, moving_average):
    """Opposite orders for pairs of sellers who wait one period in FBM and two in FBP."""
    sellers = [each.replace(lead_time_fbm=1, lead_time_fbp=2) for each in market.sellers]
    scenario = market.replace(sellers=sellers, demand={"sigma": 0.01}, episode={"periods": 8000})
    simulation = Simulation(Task(scenario, "period"), 1)
    simulation.reset()
    noise = np.random.default_rng(0).normal(size=8000)
    simulation.world.ledger[0] = 20 + np.outer(lfilter(moving_average, 1, noise), [1, -1, 1, -1])
    totals = episodes.Totals(None, np.zeros((1, 4), episodes.SELLER_TOTALS), 0, 1)
    return fitness.newsvendors(simulation, totals, 8000)[0]


@pytest.mark.parametrize(
    ("moving_average", "sigma_fbm", "sigma_fbp"),
    [
        ([1], 2**0.5, 3**0.5),
        ([1, -0.5], 1.25**0.5, 1.5**0.5),
        ([1, 0, -0.9], 0.95 * 2.01**0.5, 2.01**0.5),  # as hard over both waits, so the shorter's is capped
    ],
)
def test_newsvendors_stock_and_pay_as_the_normal_formulas_say(market, moving_average, sigma_fbm, sigma_fbp):
    """Over L periods, the errors' variance is the sum of squares of the filter's first L partial sums."""

    def quantile_and_cost(holding, backorder):
        quantile = norm.ppf(backorder / (backorder + holding))
        return quantile, (backorder + holding) * norm.pdf(quantile)

    holding, backorder = np.array([(each.holding, each.backorder) for each in market.sellers]).T
    quantile, cost_fbp = quantile_and_cost(market.platform.storage_fee, backorder)
    cost_fbm = quantile_and_cost(holding, backorder)[1]
    learnt = newsvendors_of(market, moving_average)
    slack = 1.13 if len(moving_average) == 3 else 1.04  # four lags cannot invert that filter wholly
    ratios = [
        (learnt["stock"] - 20) / (quantile * sigma_fbp),
        learnt["extra_cost"] / (cost_fbp * sigma_fbp - cost_fbm * sigma_fbm),
    ]
    assert 0.96 < np.min(ratios) <= np.max(ratios) < slack


def tables():
    """Of two sellers with one mean and σ, but for the trait that each table is named after."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(20_000, 2))
    rises = (rng.random(noise.shape) < 0.2) - 0.2
    return {
        "none": 10 + noise,
        "share": np.array([8, 12]) + noise,
        "σ": 10 + noise * [1, 1.5],
        "autocovariances": 10 + np.column_stack([lfilter([1, 0.5 * k], 1, noise[:, 0]) for k in (1, -1)]),
        "distribution": 10 + rises * [1, -1],
    }


@pytest.mark.parametrize(
    ("audit", "penalised"),
    [
        ({}, {"share", "σ"}),
        ({"least_share": 0.5}, set()),
        ({"least_share": 0.9}, {"share"}),
        ({"autocovariances": 2}, {"share", "σ", "autocovariances"}),
        ({"distribution": True}, {"share", "σ", "distribution"}),
    ],
)
def test_the_penalty_follows_the_markets_audit(market, audit, penalised):
    penalty = GapPenalty(market.replace(sellers=market.sellers[:2], audit=audit), {})
    assert {name for name, table in tables().items() if penalty(penalty.gaps(table)[None]) > 0} == penalised


@pytest.mark.parametrize(("early", "late"), [(1, 0), (-1, 1)])
def test_favours_have_a_price_if_they_come_early_or_cancel_over_the_episode(market, early, late):
    penalty = GapPenalty(market.replace(sellers=market.sellers[:2]), {})
    table = tables()["none"]
    table += np.outer(np.repeat([early, late], len(table) // 2), [1, -1])
    assert penalty(penalty.gaps(table)[None]) > 0


def test_a_lasting_gap_raises_the_price_and_noise_lowers_it(market):
    gaps = np.array([[0.1, -0.1, 0, 0], [0, 0, 0, 0]] * 2)
    lasting = GapPenalty(market, {})
    noisy = GapPenalty(market, {})
    first = lasting.price
    for generation in range(60):
        lasting.adapt(gaps)
        noisy.adapt(gaps * (-1) ** generation)
    assert noisy.price < first < lasting.price
    assert lasting(0 * gaps[None]) > lasting(-gaps[None]) > 0  # it pays to go the other way


@pytest.mark.parametrize("env", ["order", "period"])
def test_threads_change_nothing(market, env):
    run = new_run(Task(market, env), SHORT.replace(population=30), 0)
    learners = [Search(NetworkSpace(run, {}, threads), run, {}) for threads in (1, 3)]
    for learner in learners:
        learner.learn(lambda: None)
    assert len(learners[1].space.players) >= 3
    np.testing.assert_equal(*(learner.snapshot()[1] for learner in learners))


@pytest.mark.parametrize("part", [0, 0.8])
def test_a_resumed_run_ends_as_an_undisturbed_one(market, tmp_path, monkeypatch, part):
    def stop(label, done):
        if done >= part:
            raise KeyboardInterrupt

    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt):
        agents.train(market, settings=SHORT, out=tmp_path, progress=stop)
    assert not agents.load_router(tmp_path).run.complete
    resumed = agents.train(market, settings=SHORT, out=tmp_path)
    whole = agents.train(market, settings=SHORT)
    assert (resumed.run.curve, resumed.run.scores) == (whole.run.curve, whole.run.scores)
    np.testing.assert_equal(read_run(tmp_path)[1], whole.weights)
    assert "moves" not in whole.weights


def test_a_run_that_finds_only_cheats_ends_on_the_even_split(market, monkeypatch):
    """Fitness is made to pay for the first seller's orders."""
    monkeypatch.setattr(GapPenalty, "__call__", lambda self, gaps: -1e4 * gaps[:, 0, 0])
    router = agents.train(market.replace(audit={"fine": 0.0}), settings=SHORT)
    assert [score.passes for score in router.run.scores] == [True, False, False]
    assert np.ptp(counts_of(router.task, router), axis=2).max() == 1


def test_a_live_router_deals_a_period_as_the_environment_does(market, tmp_path):
    """Also across a restart. Without ranks nothing is left to chance, and the embeddings break ties."""
    router = random_router(Task(market), seed=2)
    router.weights["inputs"][Input.RANK] = 0
    router.weights["inputs"][Input.SMALL_LEAD, -1] = -4  # each lead is taken back, and more
    router = agents.EvolvedRouter(router.run, router.weights)
    expected = counts_of(router.task, router)[0, :30].astype(int)
    shop = LiveRouter(router, market)
    names = list(shop.sellers)
    counts = np.zeros_like(expected)
    for period, row in enumerate(expected):
        for order in range(row.sum()):
            counts[period, names.index(shop.route(f"{period}-{order}"))] += 1
        shop.close_period()
        if period == 10:
            shop.save(tmp_path / "shop.live")
            shop = LiveRouter.load(tmp_path / "shop.live", router)
    assert np.ptp(expected, axis=1).max() > 2
    np.testing.assert_array_equal(counts, expected)


def test_it_serves_no_other_number_of_sellers(market, tmp_path):
    agents.train(market, settings=SHORT.replace(steps=1), out=tmp_path)
    with pytest.raises(InputError, match="weights for each of 4 sellers"):
        agents.load_router(tmp_path, market.replace(sellers=market.sellers[:3]), transfer=True)
    with pytest.raises(InputError, match="setting of evolution"):
        agents.train(market, settings=TrainingSettings(all_inputs=True))


@pytest.mark.long
def test_a_short_run_finds_lots():
    """Half of the way from the even split to the paper's optimum is 333, and takes more than offsets."""
    settings = TrainingSettings(algorithm="evolution", steps=1_500_000)
    router = agents.train("paper", sellers="adaptive", seed=100, settings=settings)
    result = evaluate(router, "paper", sellers="adaptive", episodes=32)
    assert result.unranked_because is None
    assert 340 < result.payoff < 402.02


@pytest.mark.long
@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("env", ["order", "period"])
def test_a_ranked_router_ships_for_each_market_with_adaptive_sellers(name, env):
    options = {"env": env, "sellers": "adaptive"}
    router = agents.load_pretrained(name, algorithm="evolution", **options)
    board = compare(name, {"shipped": router}, baselines=["uniform"], episodes=8, answer=False, **options)
    assert board["shipped"].ranked
    assert board["shipped"].payoff > board["uniform"].payoff


def test_none_ships_for_normal_rule_sellers():
    with pytest.raises(InputError, match="markets with adaptive sellers"):
        agents.load_pretrained("paper", algorithm="evolution")
