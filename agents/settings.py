"""How a router is trained."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from alloc_env.support.errors import InputError
from alloc_env.support.settings import Real, Settings, Whole
from alloc_env.task import Task
from alloc_env.wrappers.units import shows_modes

Count = Annotated[Whole, Field(ge=1, le=10**12)]
Fraction = Annotated[Real, Field(ge=0, le=1)]
Markets = Callable[[int], Task]  # a task for each seed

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
    """How `train` trains. The defaults are meant for any scenario, and a None is chosen from the task.

    Attributes:
        algorithm: `"ppo"`, which is MaskablePPO where single orders meet capacities, `"dqn"` (by order only),
            `"search"`, `"evolution"`, `"steering"` or `"general"`. The classes of their routers describe
            them: `LearnedRouter`, `SearchedRouter`, `EvolvedRouter` and `SteeredRouter`.
        policy: For PPO and DQN, `"shared"` is one small network that scores every seller. `"mlp"` is
            Stable-Baselines3's `MlpPolicy`, on normalised plain observations.
        shaping: If false, PPO and DQN get the real reward less the priced cost, and evolution maximises the
            payoff as played, in whole episodes.
        theory: Whether the paper's theory tells shaping and features which σ is best. By default it does
            where it applies. If false, shaping comes from sellers' best response.
        modes: Whether the shared network sees which sellers use FBP. By default only under an audit of a
            least share.
        ranks: Whether the shared network sees a rank that each seller draws in each period. By default
            PPO's does.
        answered: Whether the checkpoint that is kept, and steering's scan, must hold against sellers' best
            response. By default they must where some seller is adaptive. Fitting those responses takes longer
            than training. Search and `general` take no true.
        all_inputs: Whether evolution's network also reads the inputs that its market does not need.
        steps: The length of the run. For PPO and DQN the default is 15,000 × mean demand by order and
            60,000 × N by period, at least 1.5 million and at most 300 million / (N + 12). Search counts
            periods, 18 million for ten sellers. So does evolution: 6 million, or 12 under a least share.
            Steering counts review intervals: 200,000, half that with adaptive sellers, and 3.6 million for
            `general`. Search, evolution and steering take fewer in large markets.
        num_envs: Copies of the market: 64, or 128 for steering and 384 for `general`.
        rollout_steps: Steps of each copy between updates: 128, or 25 for steering and 20 for `general`.
        batch_size: 1,024, or 640 for steering and 960 for `general`. DQN takes a quarter of it.
        epochs: PPO's passes over a rollout: 2, or 6 for steering and 4 for `general`.
        learning_rate: 0.003. It falls linearly to zero.
        gamma: The discount: 0.95 by order and 0.9 by period, or 0.95 for steering and 0.97 for `general`.
        gae_lambda: λ of the advantage estimate: 0.9, or 0.8 for PPO by period.
        entropy: PPO's entropy bonus: 0.
        hidden: Units in a hidden layer: 16, or 6 for evolution, 32 for steering and 64 for `general`.
        population: Candidates in a generation: 24 for search and 32 for evolution.
        candidate_episodes: Episodes that score each candidate: 8 for search and 1 for evolution.
    """

    algorithm: Literal["ppo", "dqn", "search", "evolution", "steering", "general"] = "ppo"
    policy: Literal["shared", "mlp"] = "shared"
    shaping: bool = True
    theory: bool | None = None
    modes: bool | None = None
    ranks: bool | None = None
    answered: bool | None = None
    all_inputs: bool | None = None
    steps: Count | None = None
    num_envs: Annotated[Whole, Field(ge=1, le=65_536)] = 64
    rollout_steps: Annotated[Whole, Field(ge=2, le=65_536)] = 128
    batch_size: Annotated[Whole, Field(ge=2, le=2**20)] = 1024
    epochs: Count = 2
    learning_rate: Annotated[Real, Field(gt=0, le=1)] = 3e-3
    gamma: Fraction | None = None
    gae_lambda: Fraction | None = None
    entropy: Annotated[Real, Field(ge=0)] = 0.0
    hidden: Annotated[Whole, Field(ge=1, le=1024)] = 16
    population: Annotated[Whole, Field(ge=4, le=4096)] = 24
    candidate_episodes: Annotated[Whole, Field(ge=1, le=4096)] = 8

    @model_validator(mode="before")
    @classmethod
    def _take_own_defaults(cls, data: Any) -> Any:
        return OWN_DEFAULTS.get(str(data.get("algorithm")), {}) | data if isinstance(data, dict) else data

    def replace(self, **changes: Any) -> Self:
        """A validated copy with changes. With another algorithm, settings at their defaults take its own.

        Args:
            changes: New values, by the settings' names.
        """
        usual = TrainingSettings(algorithm=self.algorithm)
        chosen = {key: value for key, value in self if key == "algorithm" or value != getattr(usual, key)}
        return self.from_dict(chosen | changes)

    def for_task(self, task: Task) -> "TrainingSettings":
        """These settings with every None that the algorithm uses filled in.

        Args:
            task: The scenario, with its environment and allocation.
        """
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
        for name in ("theory", "modes", "ranks"):
            if getattr(self, name):
                raise InputError(f"steering has features of its own, and takes no `{name}`")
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
    scenario = task.scenario
    return int(SEARCH_EPISODES * min(scenario.episode.periods, 1000) * min(20 / (10 + scenario.n_sellers), 1))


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
