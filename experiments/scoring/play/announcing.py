"""What informed sellers are told of a router."""

from alloc_env.router import Router
from alloc_env.task import Task


def announcing(task: Task, router: Router) -> Task:
    """The task in which informed sellers know the router's `filters`, if it has any."""
    if not task.scenario.has_informed_sellers or (filters := getattr(router, "filters", None)) is None:
        return task
    announcement = {"sigma": None, "filters": [list(row) for row in filters]}
    return Task(task.scenario.replace(announcement=announcement), task.env, task.allocation)
