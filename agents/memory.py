"""The memory that training takes."""

import psutil

from agents.settings import SEARCHES, TrainingSettings
from alloc_env.simulation.build import MAX_BYTES, bytes_per_copy, constants_of, shapes_of
from alloc_env.support.errors import InputError
from alloc_env.task import Task

GIB = 2**30
INPUTS = 28  # of the shared network for each seller, at most


def replay_steps(task: Task) -> int:
    """The size of DQN's replay buffer."""
    return min(200_000, 2_000_000 // task.scenario.n_sellers)


def check_memory(task: Task, settings: TrainingSettings) -> None:
    """Refuse training that cannot fit in memory, before any of it is built."""
    needs = _bytes_needed(task, settings)
    limit = min(psutil.virtual_memory().total * 3 // 4, MAX_BYTES)
    total = sum(needs.values())
    if total > limit:
        raise InputError(
            f"this training would need about {total / GIB:,.1f} GiB, past the limit of {limit / GIB:.1f} GiB "
            f"here, mostly for {max(needs, key=needs.__getitem__)} with {task.scenario.n_sellers:,} sellers "
            f"and {task.scenario.episode.periods:,} periods: use fewer of one"
        )


def _bytes_needed(task: Task, settings: TrainingSettings) -> dict[str, int]:
    """By what takes them."""
    n_sellers = task.scenario.n_sellers
    market = bytes_per_copy(shapes_of(task, constants_of(task), record=False))
    if settings.algorithm in SEARCHES:
        copies = settings.population * settings.candidate_episodes
        return {f"population × candidate_episodes = {copies:,}": copies * market}
    shared = settings.policy == "shared"
    step = 4 * (n_sellers * (INPUTS if shared else 7) + 2 * n_sellers + 16)
    layers = 4 * 8 * (n_sellers * settings.hidden if shared else 64)  # with their gradients
    if settings.algorithm == "dqn":
        buffer = "a replay buffer of"
        stored = max(replay_steps(task), settings.num_envs)
        batch = max(settings.batch_size // 4, settings.num_envs)
    else:
        buffer = "num_envs × rollout_steps ="
        stored = settings.num_envs * settings.rollout_steps
        batch = max(min(settings.batch_size, stored), settings.num_envs)
    return {
        f"num_envs = {settings.num_envs:,}": settings.num_envs * market,
        # Stable-Baselines3 copies a rollout, and keeps two observations for a replay.
        f"{buffer} {stored:,} steps": 2 * stored * step,
        f"batches of {batch:,} (batch_size) and hidden = {settings.hidden}": batch * (step + layers),
    }
