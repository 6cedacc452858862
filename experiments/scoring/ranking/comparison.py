"""Evaluate routers beside the baselines, all on the same demand."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, Unpack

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
    """Rank routers beside the baselines, all on the same demand. `evaluate` describes the payoff.

    Baselines' tuning and results are kept in `~/.cache/alloc-env`, or the folder that `ALLOC_ENV_CACHE`
    names, unless the market holds your own code. An object that holds code of yours is scored in this
    process, whatever `workers` is.

    A router could split evenly while sellers study it. So every pass over the episodes looks the same to it,
    and gets a fresh copy of it. Its class, its module and the disk are not reset: score other people's
    routers by their file, with `--router`, and with a seed that they did not know.

    A router's copy shares any Stable-Baselines3 models and open files, and a router that cannot be copied
    plays as it is. An interval leaves out the luck of sellers' learning, which another `seed` shows.

    Args:
        routers: Your routers, by their names in the table.
        episodes: The number of episodes. With under 64, a best response learns less; report 128 or more.
        seed: Chooses the demand. No training or tuning meets it.
        baselines: Some of `uniform`, `offset-tracking`, `offset-tracking-tuned`, `lottery`, `random`,
            `feedback`, `lots` (by order) and `tailored` (for adaptive sellers). By default, all that suit
            the task. Gain shares need `uniform`. Tuning takes the parameters that earn most and are ranked.
        answer: Whether each router also plays against sellers' best response to it, which takes several
            times as long. With adaptive or your own sellers that is the default, and the lower of the two
            payoffs ranks. With others it is only information.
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
    jobs: dict[str, Callable[[Progress], Result | str]] = {
        name: partial(result_of, name, router, task, *play, True) for name, router in routers.items()
    }
    jobs |= {name: partial(_baseline, name, task, *play) for name in baselines}
    at_hand = {name: jobs.pop(name) for name in baselines if is_cached(task, name, *play)}

    def under_way(label: str, done: float) -> None:
        if done < 1:  # the end is reported below, once, wherever the work was done
            progress(label, done)

    outcomes = {}
    with closing(share(jobs, processes, under_way)) as finished:
        for name, outcome in chain(share(at_hand, 1, under_way), finished):
            outcomes[name] = outcome
            progress(name, 1.0)
    ordered = [outcomes[name] for name in (*routers, *baselines)]
    results = [outcome for outcome in ordered if isinstance(outcome, Result)]
    omissions = [outcome for outcome in ordered if isinstance(outcome, str)]
    if not results:
        raise InputError(" ".join(["there is no router to compare.", *omissions]))
    return Leaderboard(task, results, seed, omissions, own=list(routers))


def _baseline(
    name: str, task: Task, episodes: int, seed: int, answer: bool, progress: Progress
) -> Result | str:
    """Its result, or why it has none."""
    progress(name, 0.0)

    def play() -> Result:
        return result_of(name, make_baseline(name, task), task, episodes, seed, answer, False, progress)

    try:
        return cached(play, task, name, episodes, seed, answer)
    except UserCodeError:
        raise
    except InputError as error:
        return f"{name} is left out: {error}."


def result_of(
    name: str,
    entrant: Entrant,
    task: Task,
    episodes: int,
    seed: int,
    answer: bool,
    keeps_answer: bool = False,
    progress: Progress = silent,
) -> Result:
    """Evaluate one router, and keep the record of its training if it has one.

    A learning curve is kept only where the router was trained: elsewhere it is another market's payoff.
    With `keeps_answer`, the best response to named code is cached while its files and scores stay the same.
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
        code = entrant.code if keeps_answer and isinstance(entrant, Deferred) else None
        with naming(name):
            if code and code.files:
                evaluation = cached(answered, task, name, code.digest, code.imports, seed, evaluation)
            else:
                evaluation = answered()
    run: Any = getattr(router, "run", None)
    if not hasattr(run, "curve"):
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
