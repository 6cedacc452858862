"""The lottery and the random router, and the `predict` that all baselines share."""

import numpy as np
import pytest

from alloc_env import InputError, load_scenario
from baselines import Lottery, OffsetTracking, Random, Uniform
from experiments.scoring.judge.evaluation import evaluate
from tests.alloc_env.playing import PAPER, following, history_of, make, make_vec, with_sellers

SHORT = PAPER.replace(episode={"periods": 300})


@pytest.mark.parametrize("kind", ["order", "period"])
def test_a_period_is_won_by_one_seller_or_split_evenly(kind):
    # Seller's variance: 22.75 = E[D²]/N − μ²/N² under the lottery, and 0.646² under the even split.
    fraction = (3**2 - 0.646**2) / (22.75 - 0.646**2)
    history = history_of(make(kind, SHORT), following(Lottery(SHORT, 3, env=kind, seed=0)))
    allocation = history["allocation"][history["demand"] > 1]
    won = (allocation > 0).sum(axis=1) == 1
    assert np.ptp(allocation[~won], axis=1).max() == 1
    assert won.mean() == pytest.approx(fraction, abs=3 * np.sqrt(0.25 / 300))
    assert set(allocation[won].argmax(axis=1)) == set(range(10))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "allocation", "sigma"),
    [("paper", "orders", 2), ("paper", "signed", 3), ("odd", "orders", 12), ("high-volume", "signed", 20)],
)
def test_the_lottery_reaches_its_sigma(name, allocation, sigma):
    options = {"env": "period", "allocation": allocation}
    result = evaluate(Lottery(name, sigma, **options), name, episodes=32, **options)
    assert result.sigma == pytest.approx(sigma, rel=0.03)


def test_a_lottery_that_is_out_of_reach_is_refused():
    with pytest.raises(InputError, match=r"order cap of 4\.7"):
        Lottery(PAPER, 5)
    with pytest.raises(InputError, match=r"set episode\.max_offset to 23"):
        Lottery(PAPER.replace(episode={"max_offset": 5}), env="period")


@pytest.mark.parametrize(("env", "allocation"), [("order", "orders"), ("period", "signed")])
def test_the_random_router_has_the_multinomial_variance(env, allocation):
    options = {"env": env, "allocation": allocation}
    result = evaluate(Random(SHORT, **options), SHORT, episodes=16, **options)
    assert result.sigma == pytest.approx(np.sqrt(15 * 0.1 * 0.9 + 25 * 0.1**2), rel=0.02)


@pytest.mark.parametrize("family", [Uniform, OffsetTracking, Lottery, Random])
class TestPredict:
    @pytest.mark.parametrize("kind", ["order", "period"])
    def test_it_takes_one_observation_or_a_batch_and_follows_its_seed(self, family, kind):
        envs = make_vec(kind, load_scenario("odd"), 50)
        batch, _ = envs.reset(seed=0)
        actions = family("odd", env=kind, seed=1).predict(batch)[0]
        assert actions in envs.action_space
        assert family("odd", env=kind).predict(batch[0])[0] in envs.single_action_space
        np.testing.assert_array_equal(family("odd", env=kind, seed=1).predict(batch)[0], actions)

    def test_it_never_picks_a_full_or_masked_seller(self, family):
        scenario = with_sellers(SHORT, capacity=[1, 2] * 5)
        envs, router = make_vec("order", scenario, 20), family(scenario, seed=0)
        observations, _ = envs.reset(seed=0)
        for _ in range(40):
            actions = router.predict(observations)[0]
            assert envs.action_masks()[range(20), actions].all()
            observations, *_ = envs.step(actions)
        before, only = observations.copy(), np.arange(20) % 10
        actions = router.predict(observations, action_masks=np.eye(10, dtype=bool)[only])[0]
        np.testing.assert_array_equal(actions, only)
        np.testing.assert_array_equal(observations, before)

    def test_an_observation_of_another_market_is_refused(self, family):
        with pytest.raises(InputError, match="this router is for 9 sellers"):
            family("odd").predict(make("order").reset()[0])


def test_a_nan_never_picks_the_first_seller():
    router = Lottery("paper")
    with pytest.raises(InputError, match="NaN"):
        router.predict(np.full(75, np.nan))
    router.offsets = lambda view: np.full(view.count.shape, np.nan)
    with pytest.raises(InputError, match="Lottery has a NaN"):
        router.predict(np.ones(75))
