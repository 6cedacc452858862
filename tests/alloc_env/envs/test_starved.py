"""The warning that explains why a policy without its randomness earns so little."""

import warnings

import pytest

from alloc_env import SellerLeftWarning
from baselines import Uniform
from tests.alloc_env.playing import PAPER, favouring_first, following, make, play, with_sellers


@pytest.mark.parametrize("kind", ["order", "period"])
def test_giving_one_seller_every_order_ends_the_episode_with_a_warning(kind):
    env = make(kind, PAPER.replace(behaviour={"patience": 20}))
    with pytest.warns(SellerLeftWarning, match="deterministic=False"):
        *_, terminated, _, info = play(env, favouring_first(env))[-1]
    assert terminated
    assert info["seller_left"]


def test_a_seller_who_leaves_under_an_even_split_draws_no_warning():
    market = with_sellers(PAPER, 3, fulfillment=99.0).replace(
        platform={"fulfillment_fee": 99.0}, behaviour={"patience": 20}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", SellerLeftWarning)
        info = play(make("period", market), following(Uniform(market, env="period")))[-1][-1]
    assert info["seller_left"]
