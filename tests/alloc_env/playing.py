"""Markets and ways of playing them that the environments' tests share."""

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from alloc_env import load_scenario

ORDER, PERIOD = "AllocEnv/OrderRouting-v0", "AllocEnv/PeriodRouting-v0"
IDS = {"order": ORDER, "period": PERIOD, "signed": PERIOD}
KINDS = tuple(IDS)

PAPER = load_scenario("paper")


def with_sellers(scenario, count=None, **settings):
    """The first `count` sellers, with each setting given as one value or a list of one a seller."""
    sellers = [seller.model_dump() for seller in scenario.sellers[:count]]
    for key, values in settings.items():
        each = values if isinstance(values, list) else [values] * len(sellers)
        for seller, value in zip(sellers, each, strict=True):
            seller[key] = value
    return scenario.replace(sellers=sellers)


# Three sellers and about 40 orders an episode; one period in five has none.
BRIEF = with_sellers(PAPER, 3).replace(demand={"mean": 3, "sigma": 3}, episode={"periods": 12})


def keywords(kind, scenario):
    return {"scenario": scenario, "allocation": "signed" if kind == "signed" else "orders"}


def make(kind, scenario=PAPER, **more):
    return gym.make(IDS[kind], **keywords(kind, scenario), **more)


def make_vec(kind, scenario, num_envs, **more):
    return gym.make_vec(IDS[kind], num_envs, **keywords(kind, scenario), **more)


def random_actions(space, seed=0):
    """A policy that ignores what it sees, and is quicker than `space.sample`."""
    rng = np.random.default_rng(seed)
    if isinstance(space, gym.spaces.Box):
        return lambda _=None: rng.uniform(-0.2, 0.2, space.shape).astype(np.float32)
    return lambda _=None: rng.integers(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec)


def favouring_first(env):
    """A policy that gives the first seller all it can."""
    space = env.action_space
    action = 0 if isinstance(space, gym.spaces.Discrete) else np.r_[1, -np.ones(space.shape[0] - 1)]
    return lambda _: action


def following(router):
    return lambda observation: router.predict(observation)[0]


def play(env, policy=None, seed=0):
    """What `reset` returns, and then what each step of the episode does."""
    policy, steps = policy or random_actions(env.action_space), [env.reset(seed=seed)]
    while len(steps) == 1 or not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(policy(steps[-1][0])))
    return steps


def run(envs, steps, seed=5):
    """Everything that the environments return, with finished copies reset by hand where they must be."""
    policy, results = random_actions(envs.action_space), [envs.reset(seed=seed)]
    for _ in range(steps):
        results.append(envs.step(policy()))
        ended = results[-1][2] | results[-1][3]
        if envs.metadata["autoreset_mode"] is AutoresetMode.DISABLED and ended.any():
            results.append(envs.reset(options={"reset_mask": ended}))
    return results


def history_of(env, policy=None, seed=0):
    play(env, policy, seed)
    return env.unwrapped.history()


def same(left, right):
    """Equal in value, shape and type, through any nesting."""
    if isinstance(left, list):
        left, right = tuple(left), tuple(right)
    return data_equivalence(left, right, exact=True)
