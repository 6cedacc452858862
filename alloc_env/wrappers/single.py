"""The wrappers, for a single environment."""

from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from alloc_env.envs.single import AMOUNTS, plain
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.actions import Offsets, Shuffle
from alloc_env.wrappers.all_in_one import AllInOne, shaping_for
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.penalty import LagrangePenalty
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo

Env = gym.Env[Any, Any]
Info = dict[str, Any]


class TransformWrapper(gym.Wrapper[Observations, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Runs a transform on a batch of one. `arguments` go into the spec, from which Gymnasium wraps anew.

    Args:
        env: The environment to wrap.
    """

    def __init__(self, env: Env, make: Callable[..., Transform], **arguments: Any) -> None:
        inner = WrappedEnvInfo.of(env)
        if not isinstance(env, gym.Env):
            raise InputError(f"for a vector environment, use alloc_env.wrappers.vector.{type(self).__name__}")
        gym.utils.RecordConstructorArgs.__init__(self, **plain(arguments))
        gym.Wrapper.__init__(self, env)
        transform = make(inner, **arguments).recorded(inner)
        self.transform = transform
        self.observation_space = transform.observation_space
        self.action_space = transform.action_space
        self._this = np.ones(1, bool)
        self._autoresets = any(isinstance(layer, gym.wrappers.Autoreset) for layer in inner.layers)
        self._ended = False
        if transform.task.per_order:
            self.action_masks = self._masks

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.transform.seed([seed])
        return self._start(observation, info)

    def _start(self, observation: Observations, info: Info) -> tuple[Observations, Info]:
        self._ended = False
        self.transform.start(observation[None], self._this)
        return self.transform.observations(observation[None])[0], self.transform.info(info)

    def step(self, action: Any) -> tuple[Observations, SupportsFloat, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(self.transform.actions([action])[0])
        if self._ended and self._autoresets:
            observation, info = self._start(observation, info)
            return observation, reward, terminated, truncated, info
        self._ended = terminated or truncated
        rewards = np.array([reward], float)
        parts = {key: np.array([info[key]]) for key in ("cost", *AMOUNTS)}
        rewards = self.transform.step(
            Transition(observation[None], rewards, np.array([terminated]), parts, self._this)
        )
        seen = self.transform.observations(observation[None])[0]
        return seen, rewards.item(), terminated, truncated, self.transform.info(info)

    def _masks(self) -> Bools:
        return self.transform.masks(self.env.get_wrapper_attr("action_masks")())


class ShapeReward(TransformWrapper):
    """Replace the reward by one that pays at once for what an action adds to later payoffs.

    Its unit is a gain: about what a good router adds to the even split's payoff per period. Fines are left
    out, and losing a seller costs `behaviour.memory` gains. What a wrapper of yours within adds to the real
    reward is kept, so give a bonus there in the payoff's units. One that scales or clips belongs outside.

    Where the paper's theory applies, this is potential-based shaping: the payoff plus Φ(s′) − Φ(s). Φ is the
    theory's payoff per period at sellers' present σ, times their memory. That payoff is a sawtooth in σ, so
    it is smoothed and made single-peaked. The learner is thus told which σ to aim for.

    Elsewhere shaping comes from sellers' best response, and names no σ and no distribution:

    1. It keeps a histogram p of sellers' recent forecast errors, pooled over sellers and copies. They are the
       errors of a regression on what a seller knows, so orders that a seller can foresee earn nothing.
       Without lead times such orders are also charged for.
    2. Each seller solves its newsvendor problem for p in both modes, takes the cheaper mode, and leaves if it
       makes a loss. That gives the platform a payoff V(p), with lost sales, lead times, the warehouse's
       limits and `seller_weight`.
    3. Logistic noise in those choices makes V smooth. It starts six times as large as it ends, and has lost
       most of the excess after a million steps.
    4. A seller's period with the error x earns g(x)/N, where g is V's derivative as mass moves to x. The mean
       reward then has V's gradient in the policy. An order that moves x earns the difference at once.
    5. Where the audit lets shares differ, orders to sellers in FBP beyond an even share earn their income.

    That reward changes as the policy does, and is zero until 500 periods of sellers have been seen. Seeding
    every copy starts it afresh. It reads the scenario's costs, averages over hidden costs, and aims at one
    distribution for all sellers. It takes sellers of your own for newsvendors with the scenario's stock rule.

    Args:
        theory: Whether to shape by the paper's theory. By default it does where that applies and finds a
            feasible σ.
    """

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, shaping_for, theory=theory)


class PriceNeutrality(TransformWrapper):
    """Charge for `info["cost"]`, at a price that tunes itself: a Lagrange multiplier.

    The price rises after a fine, or while the cost is over a limit that follows from what chance would give
    an honest router. Otherwise it falls to a floor, which is higher where a period takes many steps. Without
    the theory the floor is twice as high, and gaps in σ are free as far as chance explains them.

    Args:
        theory: Whether the paper's best σ sets the units and the limit. By default it does where it applies.
    """

    transform: LagrangePenalty

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, LagrangePenalty, theory=theory)

    @property
    def multiplier(self) -> float:
        """The present price: the gains that a period loses to a cost at its limit."""
        return float(self.transform.multipliers[0])


class ShuffleSellers(TransformWrapper):
    """Show the sellers in a new order at every step, so that a network can have no favourite.

    Actions and masks follow that order. Shuffling once an episode would only hide favourites from the audit
    of many episodes together.
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env, Shuffle)


class ScaleFeatures(TransformWrapper):
    """Observe features within ±6, free of the scenario's units.

    They describe the market as if the period closed now, so an order's effect shows at once.

    - Each seller has seven: its forecast error, its forecast and its last allocation against the others', its
      lead, its gaps in share and in σ, and its part of this period's orders.
    - The market has five: the mean σ, the orders so far, the last demand, the share of sellers in FBP, and
      the episode's age.
    - Markets with further observations add nine: the day as two, the level of demand, the expected demand,
      the last surprise, the two loads on the warehouse, the share of sellers who have left FBP, and the
      lowest σ at which one did. Under `own-records` one more shows the stock in the warehouse.

    The plain observation's bounds are too wide for Gymnasium's `RescaleObservation`: put this inside that.

    Args:
        theory: Whether their unit is the paper's best σ, as by default where the theory applies. Otherwise it
            is the geometric mean of σ_LB and the largest σ that whole orders allow.
        modes: Whether each seller's mode is a feature, and with further observations the σ at which it has
            stayed and left. By default only under an audit of a least share.
    """

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, Features.chosen, theory=theory, modes=modes)


class ScaleOffsets(TransformWrapper):
    """By period, make an action of 1 an offset of a few σ, and clip those past it.

    Args:
        theory: Which σ that is, as for `ScaleFeatures`.
    """

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, Offsets.chosen, theory=theory)


class ForLearning(TransformWrapper):
    """What `for_learning` makes of a single environment.

    Args:
        theory, modes: As for `for_learning`.
    """

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, AllInOne, theory=theory, modes=modes)
