"""What a router earns once sellers have learnt it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from alloc_env.router import Router
from alloc_env.scenarios import load_scenario
from alloc_env.score import Weights
from alloc_env.task import Task
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.play.rollout import roll_out

ANSWER_SEED = 0  # of training episodes, which no evaluation plays


def with_answer(
    evaluation: Evaluation,
    task: Task,
    router: Router,
    first: int,
    progress: Callable[[float], None] | None = None,
) -> Evaluation:
    """The evaluation of the episodes from `first`, with the same episodes played against the answer."""
    from agents.best_response import answer

    sellers = answer(router, task.scenario, env=task.env, allocation=task.allocation, seed=ANSWER_SEED)
    answered = replace(task, scenario=load_scenario(task.scenario, sellers=sellers))
    weights = Weights(answered.scenario)
    payoffs, profits = np.transpose(
        [
            (weights.payoff(history), weights.mean(history["profit"]).sum())
            for history in roll_out(answered, router, evaluation.episodes, first, progress)
        ]
    )
    return replace(
        evaluation,
        answered_payoff=float(payoffs.mean()),
        sellers_gain=float(profits.mean() - evaluation.seller_profit.sum()),
        answered_payoffs=payoffs,
    )
