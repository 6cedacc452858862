import pytest

import agents
from alloc_env import LiveRouter, audit_counts
from tests.alloc_env.live.years import route_for_years
from tests.alloc_env.playing import PAPER

PERIODS = 5000
GAIN = 352.88 - 296.26  # of the shipped router over the even split, from docs/results.md


@pytest.mark.slow
@pytest.mark.long
def test_over_five_episodes_a_shipped_router_stays_neutral_and_keeps_its_gain(tmp_path):
    live, sizes = LiveRouter(agents.load_pretrained(), PAPER, seed=7), []

    def save_now_and_then(period):
        if period % 1000 == 0:
            live.save(tmp_path / "state")
            sizes.append((tmp_path / "state").stat().st_size)

    counts, gains = route_for_years(live, PAPER, PERIODS, save_now_and_then)
    assert gains.reshape(-1, 1000).mean(axis=1)[1:] == pytest.approx(GAIN, rel=0.1)
    assert audit_counts(counts).verdict == "neutral"
    assert max(sizes) < 1.001 * min(sizes)
