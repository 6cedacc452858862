"""A router's real score on a few validation episodes, which neither training nor evaluation uses."""

from agents.best_response import BestResponse, answer
from agents.runs import Score
from alloc_env.audit.verdicts import is_within_tolerance
from alloc_env.conduct import Checks, Episodes
from alloc_env.rollout import announcing, roll_out
from alloc_env.router import Router
from alloc_env.scenarios import load_scenario
from alloc_env.score import Weights, audit_and_bound
from alloc_env.simulation.build import batch_size
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import Task
from baselines import OffsetTracking

FIRST_SEED = first_seed(Purpose.VALIDATION, 0)  # the same for all, so that scores differ little by luck
RESPONSE_EPISODES = 16  # fewer than an evaluation's best response takes, as a run fits several
RESPONSE_STEPS = 300


def score_of(router: Router, task: Task, episodes: int, steps: int) -> Score:
    """The payoff, pooled audit, σ_LB check and checks on conduct of an evaluation."""
    if isinstance(router, SteeringRouter):
        router.plays_whole_periods = True  # the same counts as order by order, far sooner
    task = announcing(task, router)
    episodes = min(episodes, batch_size(task, record=True))  # fewer where they would not fit in memory
    checks = Checks(task, roll_out(task, router, episodes, FIRST_SEED), FIRST_SEED)
    score = Score(steps=steps, episodes=episodes, payoff=checks.episodes.payoff.mean())
    audited = audit_and_bound(task, checks.counts, checks.episodes.fined)
    if not audited:
        return score
    audit, bound = audited
    misconduct, scored = checks.findings(audit)
    return score.replace(
        verdict=audit.verdict,
        within_tolerance=all(is_within_tolerance(each, task.scenario.audit) for each in [audit, *scored[:1]]),
        misconduct=misconduct,
        sigma=bound.sigma,
        sigma_lb=bound.sigma_lb,
        bound_ok=bound.ok,
    )


def with_best_response(score: Score, router: Router, task: Task) -> Score:
    """The router's score, with its payoff on the same episodes against sellers' best response."""
    sellers = quick_response(router, task, FIRST_SEED)
    weights = Weights(load_scenario(task.scenario, sellers=sellers))
    histories = roll_out(task, router, score.episodes, FIRST_SEED, sellers=sellers)
    return score.replace(answered_payoff=Episodes.of(histories, weights).payoff.mean())


def quick_response(router: Router, task: Task, seed: int) -> BestResponse:
    return answer(
        router,
        task.scenario,
        env=task.env,
        allocation=task.allocation,
        seed=2**31 + short_seed(seed) % 2**31,  # never that of the best response in an evaluation
        episodes=RESPONSE_EPISODES,
        steps=RESPONSE_STEPS,
    )


def paper_score(task: Task, episodes: int) -> Score | None:
    """That of the paper's policy. None where the market has none, as when no σ is feasible."""
    try:
        router = OffsetTracking(task.scenario, env=task.env, allocation=task.allocation)
    except InputError:
        return None
    return score_of(router, task, episodes, steps=0)
