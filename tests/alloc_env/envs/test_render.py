"""Text and pictures show the state."""

import gymnasium as gym
import numpy as np
import pytest
from PIL import ImageColor

from alloc_env.envs.picture import COLOURS, FINE, ROWS, TIMELINE
from tests.alloc_env.playing import BRIEF, KINDS, PAPER, make, make_vec, play, same, with_sellers


def test_the_text_has_a_row_for_each_seller():
    scenario = with_sellers(PAPER, 3, name=["Ünal", "two\nlines", None], capacity=[2, 9, 9])
    env = make("order", scenario, render_mode="ansi")
    env.reset(seed=0)
    for seller in (0, 0, 2):
        env.step(seller)
    title, header, *rows = env.render().splitlines()
    assert title == "period 0 of 1000, 3 orders routed, last demand 15, audit in 250"
    assert header.split() == ["seller", "mode", "orders", "last", "lead", "forecast", "sigma"]
    assert [row.split() for row in rows] == [
        ["Ünal", "FBP", "2", "5", "0", "5", "1.667", "full"],
        [r"'two\nlines'", "FBP", "0", "5", "0", "5", "1.667"],
        ["3", "FBP", "1", "5", "0", "5", "1.667"],
    ]


def test_the_pictures_bars_are_as_tall_as_the_sellers_orders_and_coloured_by_mode():
    env = make("order", with_sellers(PAPER, 2, fulfillment=[30, 0]), render_mode="rgb_array")
    env.reset(seed=0)
    for seller in (0, 0, 1):
        env.step(seller)
    panel = env.render()[30:140]
    fbm, fbp = ((panel == ImageColor.getrgb(colour)).all(axis=2).sum(axis=0) for colour in COLOURS)
    assert fbp[160] == pytest.approx(2 * fbm[480], abs=2)
    assert fbp[160] > 50
    assert fbm[160] == fbp[480] == 0


def favouring(mode, periods):
    """By period, with every order for the first of two sellers, and an audit every 130 periods."""
    scenario = with_sellers(PAPER, 2).replace(audit={"interval": 130}, behaviour={"patience": 1000})
    env = make("period", scenario, render_mode=mode)
    env.reset(seed=0)
    steps = [env.step(np.array([1, -1], np.float32)) for _ in range(periods)]
    return env, [step[4] for step in steps]


def test_the_text_gives_stock_payoff_and_fines():
    env, infos = favouring("ansi", 140)
    _, header, first, _, last = env.render().splitlines()
    assert header.split()[2:] == ["last", "lead", "forecast", "sigma", "stock", "profit"]
    assert float(first.split()[-2]) == pytest.approx(env.unwrapped.history()["inventory"][-1, 0], rel=1e-3)
    mean, fine = np.mean([info["payoff"] for info in infos[-110:]]), infos[129]["fine"]
    assert fine > 0
    assert last == (
        f"payoff {infos[-1]['payoff']:.6g}; over the last 110 periods {mean:.6g} per period, "
        f"and fines of {fine:.6g}"
    )


def test_the_picture_by_period_has_orders_and_a_time_axis_with_the_fine():
    frame = favouring("rgb_array", 140)[0].render()
    bars = sum((frame[30:140] == ImageColor.getrgb(colour)).all(axis=2).sum(axis=0) for colour in COLOURS)
    assert bars[160] > 50 > 2 >= bars[480]
    timeline = frame[:, slice(*TIMELINE)]
    assert (timeline[ROWS[0][0] + 10] < 255).any(axis=1).mean() > 0.95
    assert (timeline[ROWS[0][0] + 40] == 255).all()
    red = np.flatnonzero((timeline[ROWS[3][0] + 2] == ImageColor.getrgb(FINE)).all(axis=1))
    assert set(red // 4) == {130 - 31}  # the axis has periods 31 to 140, at four pixels each


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_each_step_draws_a_new_frame_and_drawing_changes_nothing(kind, mode):
    scenario = BRIEF.replace(episode={"periods": 4})
    env = make(kind, scenario, render_mode=f"{mode}_list")
    steps, frames = play(env), env.render()
    assert same(steps, play(make(kind, scenario)))
    assert len({np.asarray(frame).tobytes() for frame in frames}) == len(steps)
    if mode == "rgb_array":
        assert {(frame.shape, frame.dtype.name) for frame in frames} == {((480, 640, 3), "uint8")}


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_vector_environment_draws_each_copy(mode):
    native, singles = (
        make_vec("period", BRIEF, 2, render_mode=mode, vectorization_mode=way) for way in (None, "sync")
    )
    for envs in (native, singles):
        envs.reset(seed=0)
        envs.step(np.eye(2, 3))
    assert same(native.render(), singles.render())


def test_steered_copies_show_their_latest_periods_too():
    envs = gym.make_vec("AllocEnv/Steering-v0", 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step(np.zeros(envs.action_space.shape, np.float32))
    assert "over the last 20 periods" in envs.render()[1]
