"""How a router is trained."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from alloc_env.support.errors import InputError
from alloc_env.support.settings import Real, Settings, Whole
from alloc_env.task import Task
from alloc_env.wrappers.units import shows_modes

Count = Annotated[Whole, Field(ge=1, le=10**12)]
Fraction = Annotated[Real, Field(ge=0, le=1)]

SELLER_STEPS = 300_000_000  # what one core does in about six minutes
SEARCH_EPISODES = 18_000  # of ten sellers, in a search of the default length
EVOLUTION_STEPS = 6_000_000
STEERING_STEPS = 200_000
GENERAL_STEPS = 3_600_000
STEERING = ("steering", "general")  # PPO on Steering-v0: for one market, and over many
SEARCHES = ("search", "evolution")  # CMA-ES: over a rule's parameters, and over a network's weights
OWN_DEFAULTS: dict[str, dict[str, Any]] = {  # in place of those below
    "evolution": {"hidden": 6, "population": 32, "candidate_episodes": 1},
    "steering": {"num_envs": 128, "rollout_steps": 25, "batch_size": 640, "epochs": 6, "hidden": 32},
    "general": {"num_envs": 384, "rollout_steps": 20, "batch_size": 960, "epochs": 4, "hidden": 64},
}


class TrainingSettings(Settings):
    """The defaults are meant for any scenario. Those left as None are chosen from the task."""

    # PPO becomes MaskablePPO where orders meet capacities.
    algorithm: Literal["ppo", "dqn", "search", "evolution", "steering", "general"] = "ppo"
    policy: Literal["shared", "mlp"] = "shared"  # one network for every seller, or SB3's MlpPolicy
    shaping: bool = True
    theory: bool | None = None  # whether it tells shaping and features which σ is best
    modes: bool | None = None  # whether the shared network sees each seller's mode
    ranks: bool | None = None  # whether it sees a rank, drawn for each period
    answered: bool | None = None  # whether the checkpoint that is kept must hold against a best response
    all_inputs: bool | None = None  # whether evolution's network reads more than its market needs
    steps: Count | None = None  # search and evolution count periods, and steering review intervals
    num_envs: Annotated[Whole, Field(ge=1, le=65_536)] = 64
    rollout_steps: Annotated[Whole, Field(ge=2, le=65_536)] = 128  # of each copy, between updates
    batch_size: Annotated[Whole, Field(ge=2, le=2**20)] = 1024
    epochs: Count = 2
    learning_rate: Annotated[Real, Field(gt=0, le=1)] = 3e-3  # falls linearly to zero
    gamma: Fraction | None = None
    gae_lambda: Fraction | None = None
    entropy: Annotated[Real, Field(ge=0)] = 0.0
    hidden: Annotated[Whole, Field(ge=1, le=1024)] = 16
    population: Annotated[Whole, Field(ge=4, le=4096)] = 24  # candidates in a generation of search
    candidate_episodes: Annotated[Whole, Field(ge=1, le=4096)] = 8  # that score each of them

    @model_validator(mode="before")
    @classmethod
    def _take_own_defaults(cls, data: Any) -> Any:
        return OWN_DEFAULTS.get(str(data.get("algorithm")), {}) | data if isinstance(data, dict) else data

    def replace(self, **changes: Any) -> Self:
        """A validated copy with changes. With another algorithm, settings at their defaults take its own."""
        usual = self.from_dict({"algorithm": self.algorithm})
        return self.from_dict(
            {key: value for key, value in self if value != getattr(usual, key)}
            | {"algorithm": self.algorithm}
            | changes
        )

    def for_task(self, task: Task) -> "TrainingSettings":
        """These settings with every None that the algorithm uses filled in."""
        if self.answered and self.algorithm in ("search", "general"):
            raise InputError(f"`answered` chooses among checkpoints, and {self.algorithm} keeps its last")
        if self.all_inputs and self.algorithm != "evolution":
            raise InputError(f"`all_inputs` is a setting of evolution, and the algorithm is {self.algorithm}")
        if self.algorithm == "search":
            defaults: dict[str, Any] = {"steps": search_steps(task)}
        elif self.algorithm == "evolution":
            defaults = {"steps": evolution_steps(task)}
        elif self.algorithm in STEERING:
            defaults = self._steering_defaults(task)
        else:
            defaults = self._routing_defaults(task)
        return self.replace(**{key: value for key, value in defaults.items() if getattr(self, key) is None})

    def _steering_defaults(self, task: Task) -> dict[str, Any]:
        if given := [name for name in ("theory", "modes", "ranks") if getattr(self, name)]:
            raise InputError(f"steering has features of its own, and takes no `{given[0]}`")
        if self.algorithm == "general":
            return {"steps": GENERAL_STEPS, "gamma": 0.97, "gae_lambda": 0.9}
        return {"steps": steering_steps(task), "gamma": 0.95, "gae_lambda": 0.9}

    def _routing_defaults(self, task: Task) -> dict[str, Any]:
        if self.algorithm == "dqn" and not task.per_order:
            raise InputError(
                "DQN chooses among sellers, so it needs the order environment; use PPO by period"
            )
        shared = self.policy == "shared"
        if not shared and (self.modes or self.ranks):
            raise InputError("`modes` and `ranks` are inputs of the shared network, and the policy is mlp")
        return {
            "steps": min(steps_needed(task), SELLER_STEPS // (task.scenario.n_sellers + 12)),
            "gamma": 0.95 if task.per_order else 0.9,
            "gae_lambda": 0.9 if task.per_order else 0.8,
            "theory": not task.scenario.beyond_theory,
            "modes": shared and shows_modes(task.scenario, self.modes),
            "ranks": shared and self.algorithm == "ppo",
        }


class Hooks(NamedTuple):
    """The arguments of `train` that go to Stable-Baselines3."""

    callback: Any = None
    tensorboard_log: Any = None
    device: Any = "cpu"
    algorithm_kwargs: Mapping[str, Any] = {}


def steps_needed(task: Task) -> int:
    """A reward is shared among a period's orders, or among its N offsets, so more of either needs longer."""
    scenario = task.scenario
    return max(
        1_500_000, round(15_000 * scenario.demand.mean) if task.per_order else 60_000 * scenario.n_sellers
    )


def search_steps(task: Task) -> int:
    """In periods. More sellers or longer episodes get fewer episodes, so that the time stays the same."""
    return int(
        SEARCH_EPISODES
        * min(task.scenario.episode.periods, 1000)
        * min(20 / (10 + task.scenario.n_sellers), 1)
    )


def evolution_steps(task: Task) -> int:
    """In periods. More sellers, or more orders to deal one by one, get fewer, as they take longer.

    A least share gets twice as many, as each seller's own share and σ are then to be found.
    """
    scenario = task.scenario
    steps = EVOLUTION_STEPS * (2 if scenario.audit.least_share else 1)
    orders = scenario.demand.mean if task.per_order else 10 * scenario.n_sellers
    work = (200 + orders) * (20 + scenario.n_sellers)
    return max(round(steps * min(20_000 / work, 1)), steps // 100)


def steering_steps(task: Task) -> int:
    """In review intervals. More sellers, adaptive ones or longer intervals get fewer, as they take longer."""
    scenario = task.scenario
    work = (scenario.n_sellers + 5) * min(scenario.behaviour.review_interval, scenario.episode.periods)
    work *= 1 + has_adaptive_sellers(task)
    return max(round(STEERING_STEPS * min(300 / work, 1)), STEERING_STEPS // 10)


def has_adaptive_sellers(task: Task) -> bool:
    return "adaptive" in task.scenario.traits("stock_rule")
