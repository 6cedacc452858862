"""Evaluate routers beside the baselines, all on the same demand."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Unpack

from alloc_env import theory
from alloc_env.scenarios import Parts, ScenarioLike
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.scenarios.user_code import UserCodeError
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.progress import Progress, reporter, silent
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import router_for
from alloc_env.wrappers.relay import Wrap
from alloc_env.wrappers.trained_model import is_sb3
from experiments.glossary import describe
from experiments.processes import cores, share
from experiments.scoring.judge.evaluation import EPISODES, check_size, score, with_answer
from experiments.scoring.play.entrants import Deferred, Entrant, afresh, by_name, made, naming
from experiments.scoring.play.user_code import scored_task
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Result
from experiments.scoring.tuning.cache import cached, is_cached
from experiments.scoring.tuning.tuner import EVERYWHERE, chosen_baselines, default_baselines, make_baseline

if TYPE_CHECKING:
    from agents.runs import Run, ScoreHistory

WORTH_SHARING = 10**6  # episodes × periods × sellers; a smaller comparison ends before a helper has started


def compare(
    scenario: ScenarioLike = "paper",
    routers: Mapping[str, Entrant] | None = None,
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    episodes: int = EPISODES,
    seed: int = 0,
    baselines: Sequence[str] | None = None,
    answer: bool | None = None,
    workers: int | None = None,
    wrap: Wrap | None = None,
    progress: Progress | bool = False,
    **parts: Unpack[Parts],
) -> Leaderboard:
    """Rank `routers`, given by name, and the baselines. Gain shares need `uniform` among those.

    With `answer`, each also plays against sellers who have learnt it: see `agents.answer`. Where the
    market's sellers learn, that is the default, and the lower of the two payoffs ranks.
    `wrap` puts an environment under the wrappers in which the SB3 models among them were trained.
    Baselines' results are kept on disk. `workers` is the number of processes, this one among them, and by
    default one a core; it changes no figure. An object that holds code of yours is scored in this process.
    `progress` is True for a line on standard error, or a function of a label and the fraction done.
    """
    progress = reporter(progress)
    task = scored_task(scenario, env, allocation, parts)
    routers = by_name(routers, task, wrap)
    if baselines is None:
        baselines = [name for name in default_baselines(task) if name not in routers]
    chosen_baselines(EVERYWHERE, routers)  # these names are kept, whether they play or not
    baselines = chosen_baselines(baselines, routers)
    check_size(task, episodes)
    if baselines:
        theory.solve(task.scenario.replaying("train"))  # refuses a market with no feasible σ
    if workers is None:
        large = episodes * task.scenario.episode.periods * task.scenario.n_sellers >= WORTH_SHARING
        workers = cores() if large else 1
    first_seed(Purpose.EVALUATION, seed)  # refuses a bad seed
    play = (int(episodes), int(seed), task.scenario.has_learning_sellers if answer is None else answer)
    processes = whole_number("workers", workers, least=1)
    jobs = {name: partial(_entered, name, router, task, *play) for name, router in routers.items()}
    jobs |= {name: partial(_baseline, name, task, *play) for name in baselines}
    at_hand = {name: jobs.pop(name) for name in baselines if is_cached(task, name, *play)}
    outcomes: dict[str, Result | str] = {}
    with closing(share(jobs, processes, progress)) as finished:
        for name, outcome in chain(share(at_hand, 1, progress), finished):
            outcomes[name] = outcome
            progress(name, 1.0)
    ordered = [outcomes[name] for name in (*routers, *baselines)]
    results = [outcome for outcome in ordered if isinstance(outcome, Result)]
    omissions = [outcome for outcome in ordered if isinstance(outcome, str)]
    if not results:
        raise InputError(" ".join(["there is no router to compare.", *omissions]))
    return Leaderboard(task, results, seed, omissions, own=list(routers))


def _entered(
    name: str, entrant: Entrant, task: Task, episodes: int, seed: int, answer: bool, progress: Progress
) -> Result | str:
    code = entrant.code if isinstance(entrant, Deferred) else None
    source = (name, code.digest, code.imports) if code and code.files else None
    return result_of(name, entrant, task, episodes, seed, _short_of_done(progress), answer, source)


def _baseline(
    name: str, task: Task, episodes: int, seed: int, answer: bool, progress: Progress
) -> Result | str:
    """Its result, or why it has none."""
    progress(name, 0.0)

    def play() -> Result:
        router = make_baseline(name, task)
        return result_of(name, router, task, episodes, seed, _short_of_done(progress), answer)

    try:
        return cached(play, task, name, episodes, seed, answer)
    except UserCodeError:
        raise
    except InputError as error:
        return f"{name} is left out: {error}."


def _short_of_done(progress: Progress) -> Progress:
    """`compare` reports the end, once, wherever the work was done."""
    return lambda label, done: progress(label, done) if done < 1 else None


def result_of(
    name: str,
    entrant: Entrant,
    task: Task,
    episodes: int,
    seed: int,
    progress: Progress = silent,
    answer: bool = False,
    source: object = None,
) -> Result:
    """Evaluate one router, and keep the record of its training if it has one.

    A learning curve is kept only where the router was trained: elsewhere it is another market's payoff.
    With `source`, which identifies its code, its answer is kept while that and all its scores stay the same.
    """
    first = first_seed(Purpose.EVALUATION, seed)
    with (afresh if answer else made)(entrant) as router, naming(name):
        router = router_for(router, task)
        evaluation = score(task, router, episodes, first, lambda done: progress(name, done / (1 + answer)))
    if answer:
        fresh = partial(afresh, entrant)
        answered = partial(
            with_answer, evaluation, task, fresh, seed, lambda done: progress(name, (1 + done) / 2)
        )
        with naming(name):
            evaluation = cached(answered, task, source, seed, evaluation) if source else answered()
    run = getattr(router, "run", None)
    if run is None or not hasattr(run, "curve"):
        curve = _scored_curve(getattr(router, "model", None), task)
        return Result(name, evaluation, curve=curve, description=describe(router))
    recipe = run.model_dump_json(include={"scenario", "settings", "steps"})
    at_home = run.settings.algorithm != "general" and trained_in(run, task.scenario)
    curve = [(point.steps, point.payoff) for point in run.curve] if at_home else []
    return Result(name, evaluation, run.seed, recipe, curve, run.kept_scan, describe(router))


def _scored_curve(model: object, task: Task) -> list[tuple[int, float]]:
    """What `ScoreCallback` left on a user's model, if that was in this market."""
    if not is_sb3(model):
        return []
    from agents.runs import ScoreHistory

    history = ScoreHistory.of(model)
    if not (history and history.allocation == task.allocation and trained_in(history, task.scenario)):
        return []
    return [(score.steps, score.payoff) for score in history.scores]


def trained_in(run: "Run | ScoreHistory", scenario: Scenario) -> bool:
    """Whether that is the run's own scenario, under any name, and with either part of a history."""
    return run.scenario.replaying("test").replace(name=scenario.name) == scenario.replaying("test")
