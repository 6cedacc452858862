"""Check the table of libraries in docs/wrappers.md: python docs/libraries.py [LIBRARY ...]

None of these libraries is a dependency, so each is imported where it is used.
"""

import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from itertools import product
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from alloc_env import load_scenario
from alloc_env.wrappers import for_learning

SHORT = load_scenario("paper").replace(episode={"periods": 40})
STEPS, COPIES = 800, 4  # an episode by order has about 600 steps
IDS = ("AllocEnv/OrderRouting-v0", "AllocEnv/PeriodRouting-v0")


def by_order(space: gym.Space[Any]) -> bool:
    return isinstance(space, gym.spaces.Discrete)


def skrl(env: Any) -> None:
    from skrl.agents.torch.ppo import PPO
    from skrl.envs.wrappers.torch import wrap_env
    from skrl.memories.torch import RandomMemory
    from skrl.trainers.torch import SequentialTrainer
    from skrl.utils.model_instantiators.torch import categorical_model, deterministic_model, gaussian_model

    env = wrap_env(env, verbose=False)
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    shape = spaces | {
        "network": [{"name": "net", "input": "OBSERVATIONS", "layers": [16], "activations": "tanh"}]
    }
    if by_order(env.action_space):
        policy = categorical_model(output="ACTIONS", **shape)
    else:
        policy = gaussian_model(output="ACTIONS", clip_actions=True, **shape)
    agent = PPO(
        models={"policy": policy, "value": deterministic_model(output="ONE", **shape)},
        memory=RandomMemory(memory_size=200, num_envs=env.num_envs),
        cfg={"rollouts": 200, "experiment": {"write_interval": 0, "checkpoint_interval": 0}},
        **spaces,
    )
    options = {"timesteps": STEPS, "headless": True, "disable_progressbar": True}
    SequentialTrainer(env=env, agents=agent, cfg=options).train()
    check_finite(policy)


def tianshou(env: Any) -> None:
    from tianshou.algorithm import PPO
    from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy, ProbabilisticActorPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.utils.net import continuous, discrete
    from tianshou.utils.net.common import Net
    from tianshou.utils.torch_utils import policy_within_training_step

    many = isinstance(env, gym.vector.VectorEnv)
    seen = env.single_observation_space if many else env.observation_space
    space, copies = (env.single_action_space, env.num_envs) if many else (env.action_space, 1)
    net = Net(state_shape=seen.shape, hidden_sizes=[16])
    if by_order(space):
        actor = discrete.DiscreteActor(preprocess_net=net, action_shape=int(space.n), softmax_output=False)
        policy = DiscreteActorPolicy(actor=actor, action_space=space)
    else:
        policy = ProbabilisticActorPolicy(
            actor=continuous.ContinuousActorProbabilistic(preprocess_net=net, action_shape=space.shape),
            dist_fn=lambda moments: torch.distributions.Independent(torch.distributions.Normal(*moments), 1),
            action_space=space,
        )
    ppo = PPO(policy=policy, critic=discrete.DiscreteCritic(preprocess_net=net), optim=AdamOptimizerFactory())
    buffer = VectorReplayBuffer(STEPS * copies, copies)
    with policy_within_training_step(policy):
        collector = Collector(ppo, env if many else DummyVectorEnv([lambda: env]), buffer)
        if not collector.collect(n_step=STEPS * copies, reset_before_collect=True).n_collected_episodes:
            raise RuntimeError("no episode ended")
        ppo.update(buffer, batch_size=200, repeat=1)
    check_finite(policy)


def torchrl(env: Any) -> None:
    from torchrl.envs import GymWrapper, check_env_specs

    env = GymWrapper(env, categorical_action_encoding=True)
    check_env_specs(env)
    if not env.rollout(STEPS, break_when_any_done=False)["next", "done"].any():
        raise RuntimeError("no episode ended")


def minari(env: Any) -> None:
    import minari

    with TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder
        recorder, over = minari.DataCollector(env), False
        recorder.reset(seed=0)
        while not over:
            over = any(recorder.step(recorder.action_space.sample())[2:4])
        recorder.create_dataset("routing/random-v0")
        dataset = minari.load_dataset("routing/random-v0")
        again, episode = dataset.recover_environment(), dataset[0]
        again.reset(seed=0)
        np.testing.assert_allclose([again.step(action)[1] for action in episode.actions], episode.rewards)


def check_finite(policy: torch.nn.Module) -> None:
    if not all(weights.isfinite().all() for weights in policy.parameters()):
        raise RuntimeError("training left weights that are not finite")


def outcome(use: Callable[[Any], None], make: Callable[[str], Any]) -> str:
    """By order and by period, bare and under `for_learning`."""
    for name, wrapped in product(IDS, (False, True)):
        try:
            use(for_learning(make(name)) if wrapped else make(name))
        except Exception as error:
            return f"Fails{' under for_learning' * wrapped}: {error!r:.200}"
    return "Works"


def row(use: Callable[[Any], None]) -> tuple[str, str, str]:
    options = {"autoreset_mode": "SameStep"} if use is torchrl else {}
    one = outcome(use, lambda name: gym.make(name, scenario=SHORT))
    many = (
        ""
        if use is minari
        else outcome(use, lambda name: gym.make_vec(name, COPIES, scenario=SHORT, **options))
    )
    if many.startswith("Fails"):
        many += f". Vector CartPole: {outcome(use, lambda _: gym.make_vec('CartPole-v1', COPIES))}"
    return f"{use.__name__} {version(use.__name__)}", one, many


LIBRARIES = {use.__name__: use for use in (skrl, tianshou, torchrl, minari)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - LIBRARIES.keys():
        sys.exit(f"there is no check of {min(unknown)!r}; there are: {', '.join(LIBRARIES)}")
    torch.set_num_threads(1)
    for library in sys.argv[1:] or LIBRARIES:
        print(f"| {' | '.join(row(LIBRARIES[library]))} |", flush=True)
