"""Gymnasium's usual wrappers work on single and vector environments."""

import gymnasium as gym
import numpy as np
import pytest
from moviepy import VideoFileClip

from tests.alloc_env.playing import BRIEF, make, make_vec, play, random_actions

both = pytest.mark.parametrize("kind", ["order", "period"])


@both
def test_episode_statistics_are_those_of_the_history(kind):
    env = gym.wrappers.RecordEpisodeStatistics(make(kind, BRIEF))
    statistics, history = play(env)[-1][-1]["episode"], env.unwrapped.history()
    assert statistics["r"] == pytest.approx(history["payoff"].sum())
    assert statistics["l"] == (history["demand"].sum() if kind == "order" else 12)


@both
def test_vector_episode_statistics_are_those_of_single_environments(kind):
    def returns(way):
        envs = gym.wrappers.vector.RecordEpisodeStatistics(make_vec(kind, BRIEF, 3, vectorization_mode=way))
        policy = random_actions(envs.action_space)
        envs.reset(seed=0)
        for _ in range(150):
            envs.step(policy())
        return list(envs.return_queue), list(envs.length_queue)

    native = returns(None)
    assert len(native[0]) > 6
    assert native == returns("sync")


@both
def test_normalisation_standardises_observations_and_rewards(kind):
    scenario = BRIEF.replace(episode={"periods": 30})
    env = gym.wrappers.NormalizeReward(gym.wrappers.NormalizeObservation(make(kind, scenario)))
    single = [step for seed in range(4) for step in play(env, seed=seed)[1:]]
    envs = make_vec(kind, scenario, 8)
    envs = gym.wrappers.vector.NormalizeReward(gym.wrappers.vector.NormalizeObservation(envs))
    policy = random_actions(envs.action_space)
    envs.reset(seed=0)
    for steps in (single, [envs.step(policy()) for _ in range(200)]):
        observations, rewards = (np.array([step[part] for step in steps[30:]]) for part in (0, 1))
        assert 0.5 < observations.std() < 1.5
        assert 0 < rewards.mean() < 1


@both
@pytest.mark.slow
def test_a_video_has_a_frame_for_each_step(kind, tmp_path):
    scenario = BRIEF.replace(episode={"periods": 5})
    env = gym.wrappers.RecordVideo(make(kind, scenario, render_mode="rgb_array"), str(tmp_path / "videos"))
    steps = play(env)
    env.close()
    (video,) = tmp_path.rglob("*.mp4")
    with VideoFileClip(video) as clip:
        assert clip.size == [640, 480]
        assert round(clip.duration * clip.fps) == pytest.approx(len(steps), abs=1)  # MoviePy rounds down
