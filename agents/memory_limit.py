"""Refuse training that cannot fit in memory, before any of it is built."""

import os
from contextlib import suppress

from agents.settings import TrainingSettings, replay_steps
from alloc_env.simulation.build import MAX_BYTES, bytes_per_copy, constants_of, shapes_of
from alloc_env.support.errors import InputError
from alloc_env.task import Task

GIB = 2**30
INPUTS = 27  # of the shared network for each seller, at most


def check_memory(task: Task, settings: TrainingSettings) -> None:
    needs, limit = bytes_needed(task, settings), _limit()
    if (total := sum(needs.values())) > limit:
        raise InputError(
            f"this training would need about {total / GIB:,.1f} GiB, past the limit of {limit / GIB:.1f} GiB "
            f"here, mostly for {max(needs, key=needs.__getitem__)}: use fewer of one"
        )


def bytes_needed(task: Task, settings: TrainingSettings) -> dict[str, int]:
    """By what takes them."""
    n_sellers, periods = task.scenario.n_sellers, task.scenario.episode.periods
    sellers, market = (
        f"{n_sellers:,} sellers",
        bytes_per_copy(shapes_of(task.scenario, constants_of(task), record=False)),
    )
    if settings.algorithm == "search":
        copies = settings.population * settings.candidate_episodes
        return {
            f"population × candidate_episodes = {copies:,} with {sellers} and {periods:,} periods": copies
            * market
        }
    shared, dqn = settings.policy == "shared", settings.algorithm == "dqn"
    step = 4 * (n_sellers * (INPUTS if shared else 7) + 2 * n_sellers + 16)
    stored = max(replay_steps(task), settings.num_envs) if dqn else settings.num_envs * settings.rollout_steps
    batch = max(settings.batch_size // 4 if dqn else min(settings.batch_size, stored), settings.num_envs)
    layers = 4 * 8 * (n_sellers * settings.hidden if shared else 64)  # with their gradients
    return {
        f"num_envs = {settings.num_envs:,} with {sellers} and {periods:,} periods": settings.num_envs
        * market,
        f"{'a replay buffer of' if dqn else 'num_envs × rollout_steps ='} {stored:,} steps with {sellers}": (
            2 * stored * step  # Stable-Baselines3 copies a rollout, and keeps two observations for a replay
        ),
        f"batches of {batch:,} (batch_size) with {sellers} and hidden = {settings.hidden}": batch
        * (step + layers),
    }


def _limit() -> int:
    """Three quarters of the machine's memory where it tells, and no more than the environments' own limit."""
    with suppress(AttributeError, OSError, ValueError):
        return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") * 3 // 4, MAX_BYTES)
    return MAX_BYTES
