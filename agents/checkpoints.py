"""Score a run's checkpoints as it trains, and end it on the best."""

from agents.loading import router_of
from agents.runs import Run, Score, Weights
from agents.scoring import paper_score, score_of, with_best_response
from agents.settings import STEERING
from alloc_env.rollout import quickest_task

EPISODES = 32
EVOLUTION_EPISODES = 128  # it aims at real gaps within the audit's tolerance, which takes more to check
# The fractions of its steps at which a run is scored, besides its end. Search averages its last generations
# instead, and no one market tells which `general` router is best.
SCORED_AT = {"ppo": (0.5, 0.75), "dqn": (0.5, 0.75), "steering": (0.5, 0.75), "evolution": (0.75,)}
SHORT_RUN = 8  # episodes; in a run of fewer, scoring would take far longer than training
TO_RESUME = ("optimiser.", "fitness", "moves")  # the names of what a router does not need
BEST = "best."  # before the names of the best checkpoint's weights, in the folder of an unfinished run


class Checkpoints:
    """The scores so far, and the best one's weights. It is made from what `stored` gave, or a new run."""

    def __init__(self, run: Run, weights: Weights) -> None:
        self.scores = list(run.scores)
        self.normalisation = run.best_normalisation
        self.weights = {key.removeprefix(BEST): weights[key] for key in weights if key.startswith(BEST)}
        self.planned_steps = run.planned_steps
        is_long = run.planned_episodes >= SHORT_RUN
        self.scored_at = SCORED_AT.get(run.settings.algorithm, ()) if is_long else ()
        self.episodes = EVOLUTION_EPISODES if is_long and run.settings.algorithm == "evolution" else EPISODES

    def is_due(self, done: float) -> bool:
        """A learner that has a checkpoint before its first step, as steering has, is scored there too."""
        last = self.scores[-1].steps / self.planned_steps if self.scores else -1.0
        return done < 1 and any(last < part <= done for part in (self.scored_at if done else [0.0]))

    def add(self, run: Run, weights: Weights) -> None:
        """A best response never raises a counted payoff, so one is fitted only where it could decide."""
        router = router_of(run, weights)
        score = score_of(router, run.task, self.episodes, run.steps)
        has_rivals = bool(self.scores) or not run.complete
        is_even_split = not run.steps and run.settings.algorithm == "evolution"
        if run.answered and has_rivals and not is_even_split and score.passes and self._would_lead(score):
            score = with_best_response(score, router, run.task)
        if self._would_lead(score):
            self.normalisation = run.normalisation
            self.weights = {key: weights[key] for key in weights if not key.startswith(TO_RESUME)}
        self.scores.append(score)

    def stored(self, run: Run, weights: Weights) -> tuple[Run, Weights]:
        """An unfinished run's snapshot, with all that it needs to end on the same checkpoint if resumed."""
        record = {"scores": self.scores[:], "best_normalisation": self.normalisation}
        best = {BEST + key: value for key, value in self.weights.items()}
        return run.model_copy(update=record), weights | best

    def finished(self, run: Run, weights: Weights) -> tuple[Run, Weights]:
        """The record of the whole run, with the best checkpoint's weights.

        Order by order, a run of less than one episode is not scored, as that would take far longer.
        """
        steps_by_order = quickest_task(run.task, router_of(run, weights)).per_order
        if steps_by_order and run.planned_episodes < 1 and run.settings.algorithm not in STEERING:
            return run, weights
        return self.with_best(run, weights)

    def with_best(self, run: Run, weights: Weights) -> tuple[Run, Weights]:
        self.add(run, weights)
        best = best_of(self.scores)
        record = {
            "scores": self.scores,
            "score": best,
            "paper_score": paper_score(run.task, self.episodes),
            "normalisation": self.normalisation,
            "best_normalisation": None,
            "kept_scan": best.steps == 0 if run.settings.algorithm == "steering" else None,
        }
        return run.model_copy(update=record), self.weights

    def _would_lead(self, score: Score) -> bool:
        return best_of([*self.scores, score]) is score


def best_of(scores: list[Score]) -> Score:
    """Of those that an evaluation would rank, the first that earns most. If there is none, the last.

    A larger evaluation may prove a gap that is estimated beyond the tolerance here, so those come second.
    """
    passing = [score for score in scores if score.passes]
    return max(passing, key=lambda score: (score.within_tolerance, score.counted_payoff), default=scores[-1])
