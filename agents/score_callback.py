"""A Stable-Baselines3 callback that logs the real score, whatever reward the learner is given."""

from functools import cached_property
from typing import Unpack

from stable_baselines3.common.callbacks import BaseCallback

from agents.loading import router_of
from agents.runs import HISTORY, Score, ScoreHistory
from agents.scoring import paper_score, score_of
from alloc_env.rollout import globals_kept
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.errors import whole_number
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import env_of, router_for
from alloc_env.wrappers.relay import Wrap


class ScoreCallback(BaseCallback):
    """Plays the model as `evaluate` would, on validation episodes, and logs the result under `score/`.

    It logs `payoff`, `paper_payoff`, `verdict`, `sigma`, `sigma_lb` and `bound_ok` to the model's logger, and
    so to TensorBoard if the model has one. The payoff is as played, without sellers' best response. Training
    goes on exactly as it would have without the callback. It serves the algorithms of Stable-Baselines3 and
    sb3-contrib, on a routing environment or on Steering-v0, and also `train`.

    `scores` has the results so far. The model keeps them as `alloc_env_scores`, also when it is saved, and
    the report of `compare` draws them as its learning curve.

    Args:
        env: By default the one that the model's actions are for.
        every: It scores before the first rollout after each so many steps, and when training ends. Order by
            order a score calls `predict` for every order of an episode, so raise this in a busy market.
        episodes: For each score. They are played side by side, so more cost little. With few, the verdict is
            often inconclusive.
        verbose: Whether to print each score too.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        env: EnvKind | None = None,
        allocation: Allocation = "orders",
        every: int = 100_000,
        episodes: int = 8,
        wrap: Wrap | None = None,
        verbose: int = 1,
        **parts: Unpack[Parts],
    ) -> None:
        super().__init__(verbose)
        self.scenario = load_scenario(scenario, **parts).replaying("train")
        self.env = env
        self.allocation = allocation
        self.every = whole_number("every", every, least=1)
        self.episodes = whole_number("episodes", episodes, least=1)
        self.wrap = wrap
        self.scores: list[Score] = []

    @cached_property
    def paper_score(self) -> Score | None:
        """That of the paper's policy on the same episodes, if the market has such a policy."""
        return paper_score(self._task(), self.episodes)

    def _on_training_start(self) -> None:
        router = self._router()  # refuses now a model that cannot be played
        remark = getattr(router, "remark", None)
        if self.verbose and remark:
            print(f"Of this model: {remark}.")
        self._intervals = self.num_timesteps // self.every
        history = ScoreHistory.of(self.model)
        self.scores = []
        if history and history.scenario == self.scenario and history.allocation == self.allocation:
            self.scores = [score for score in history.scores if score.steps <= self.num_timesteps]

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        intervals = self.num_timesteps // self.every
        if intervals > self._intervals:
            self._intervals = intervals
            self._score()

    def _on_training_end(self) -> None:
        self._score()

    def _task(self) -> Task:
        return Task(self.scenario, self.env or env_of(self.model, self.scenario), self.allocation)

    def _router(self) -> Router:
        """The model of `agents.train` reads inputs of its own, so its run's router plays for it."""
        snapshot = getattr(self.training_env.unwrapped, "snapshot", None)
        with globals_kept():
            return router_for(router_of(*snapshot()) if snapshot else self.model, self._task(), self.wrap)

    def _score(self) -> None:
        score = score_of(self._router(), self._task(), self.episodes, self.num_timesteps)
        self.scores.append(score)
        history = ScoreHistory(scenario=self.scenario, allocation=self.allocation, scores=self.scores)
        setattr(self.model, HISTORY, history.model_dump(mode="json", exclude_none=True))
        figures = score.model_dump(exclude={"steps", "episodes", "within_tolerance"}, exclude_none=True)
        if self.paper_score:
            figures["paper_payoff"] = self.paper_score.payoff
        for name, value in figures.items():
            self.logger.record(f"score/{name}", value)
        self.logger.dump(self.num_timesteps)
        if self.verbose:
            print(_in_words(score, self.paper_score), flush=True)


def _in_words(score: Score, paper: Score | None) -> str:
    """In ASCII, which any console and log file can take."""
    words = f"{score.steps:,} steps: payoff {score.payoff:,.2f}"
    if paper:
        words += f" (the paper's policy {paper.payoff:,.2f})"
    if score.sigma is None:
        return f"{words}, in episodes too short to audit"
    bound = "ok" if score.bound_ok else "BREACH"
    return f"{words}, audit {score.verdict}, sigma {score.sigma:.4g}, sigma_LB {score.sigma_lb:.4g} ({bound})"
