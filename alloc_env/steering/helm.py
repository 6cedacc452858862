"""Between a learner and the rule: what it is shown at each review, and what its actions set."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from alloc_env.observation import Observation
from alloc_env.steering.brackets import NEVER, Brackets
from alloc_env.steering.rule import Dial, Rule, standardised
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.task import Task
from alloc_env.theory.market import order_cap

ACTIONS = ("target", "winners", "grip", "pull", "echo", "balance", "lots")  # the last only by order
MULTIPLES = np.array([-0.4, -0.15, -0.04, 0.04, 0.15, 0.4, 0.9])  # logarithms, of the target
FEATURES = (
    *("target", "over_sigma", "over_recent", "over_orders", "over_cap", "worth"),
    *("fbp", "fbp_change", "quiet", "early", "never_left"),
    *(f"staying_{k}" for k in range(len(MULTIPLES))),
    *("to_best", "near_best", "best_gain", "best_room"),
    *("level", "over_room", "over_throughput"),
    *("sellers", "billed_on_stock", "lead_time", "lost_sales", "signed", "lots"),
)
BOUND = 4.0  # of every feature
BELOW, ABOVE = 0.25, 1.0  # how far the target's logarithm may be from that of σ
STOCK = 0.75  # roughly the units that a seller stores for each unit of σ
LOT_PULL = 0.25  # of the usual one; with more, a seller can tell when no lot is coming, and stocks less then
EARLY = 5  # memories, after which nothing tells the time


def observation_space() -> Box:
    return Box(-BOUND, BOUND, (len(FEATURES),), np.float32)


def action_space(lots: bool) -> Box:
    return Box(-1.0, 1.0, (len(ACTIONS) - (not lots),), np.float32)


def are_unscaled(features: Observations) -> bool:
    """Whether a batch is as it was observed. One feature follows from another, unless either is rescaled."""
    far, near = (features[:, FEATURES.index(name)] for name in ("to_best", "near_best"))
    return bool(np.allclose(near, _closely(far), atol=1e-3))


def _closely(distance: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(1.5 * np.tanh(6 * distance))


class Course(NamedTuple):
    """All that is remembered of each copy. Every σ is log(σ/σ_LB), at the usual level of demand."""

    review: Floats  # [copies] the number of the last review that was seen
    sigma: Floats  # [copies] the sellers' mean, then
    recent: Floats  # [copies] its mean over the last few reviews
    quiet: Floats  # [copies] reviews since a seller changed its mode
    change: Floats  # [copies] in the share of sellers in FBP, at that review
    fbp: Floats  # [copies, N]
    stayed: Floats  # [copies, N] see `Brackets`
    left: Floats
    origin: Floats  # [copies] the target at that review, from which it moves evenly
    target: Floats  # [copies] to this at the next
    dials: Floats  # [copies, len(Dial)]
    shapes: Floats  # [copies, N]

    def where(self, chosen: Bools, other: "Course") -> "Course":
        """The chosen copies' rows of `other`, and the rest of this one's."""
        if chosen.all() or not chosen.any():
            return other if chosen.all() else self
        return Course(*(np.where(chosen, new.T, old.T).T for old, new in zip(self, other, strict=True)))


class Helm:
    """It reads only plain observations and the platform's own settings, and changes no `Course`."""

    def __init__(self, task: Task, lots: bool) -> None:
        scenario, platform = task.scenario, task.scenario.platform
        self.scenario, self.rule, self.lots, self.signed = scenario, Rule(task), lots, task.signed
        self.interval, self.drifts = scenario.behaviour.review_interval, scenario.demand.drifts
        self.pooled = scenario.forecasts_differ
        sigma_lb, fair = self.rule.sigma_lb, self.rule.fair
        self.cap = np.log(max(order_cap(scenario) / sigma_lb, 1.0))
        self.top, self.orders = self.cap + (2.5 if task.signed else 0.4), np.log(fair / sigma_lb)
        income = platform.fulfillment_payoff + platform.storage_payoff
        self.worth = STOCK * platform.storage_payoff / income * sigma_lb / fair if income else 0.0
        self.constants = {
            "sellers": np.log(scenario.n_sellers / 8),
            "billed_on_stock": np.mean([rule == "adaptive" for rule in scenario.traits("stock_rule")]),
            "lead_time": np.log1p(np.mean([seller.lead_time_fbp for seller in scenario.sellers])),
            "lost_sales": bool(scenario.behaviour.lost_sales),
            "signed": task.signed,
            "lots": lots,
        }

    def start(self, view: Observation) -> Course:
        """Before the first review."""
        zeros, never = np.zeros(len(view.values)), np.full(view.fbp.shape, NEVER)
        sigma = np.maximum(self._sigmas(view).mean(axis=1), 0.0)
        dials, fbp = np.zeros((len(zeros), len(Dial))), view.fbp.astype(float)
        return Course(
            zeros - 1, sigma, sigma, zeros, zeros, fbp, -never, never, sigma, sigma, dials, 0 * never
        )

    def review(self, course: Course, view: Observation) -> Course:
        """Take in the sellers' latest choices of mode."""
        sigmas, fbp, before = self._sigmas(view), view.fbp > 0, course.fbp > 0
        age = view.period[:, None] + self.scenario.behaviour.memory
        shares = 1.0 if self.drifts else np.maximum(1 + view.lead / (self.rule.fair * age), 0.1)
        stayed, left = Brackets(course.stayed, course.left).after(sigmas - np.log(shares), fbp, before)
        sigma = sigmas.mean(axis=1)
        return course._replace(
            review=view.period.astype(float) // self.interval,
            sigma=sigma,
            recent=course.recent + 0.2 * (sigma - course.recent),
            quiet=(course.quiet + 1) * (fbp == before).all(axis=1),
            change=fbp.mean(axis=1) - course.fbp.mean(axis=1),
            fbp=fbp.astype(float),
            stayed=stayed,
            left=left,
        )

    def features(self, course: Course, view: Observation) -> Observations:
        """[copies, len(FEATURES)]. docs/steering.md says what each one is."""
        brackets, target, fbp = Brackets(course.stayed, course.left), course.target, course.fbp.mean(axis=1)
        best, income, room = brackets.best(self.worth)
        stored, mean = self.worth * np.exp(target), self.scenario.demand.mean
        staying = brackets.staying(target[:, None] + MULTIPLES) - fbp[:, None]
        congested = self.scenario.warehouse is not None
        values: dict[str, Any] = self.constants | {
            "target": 2 * target - 3,
            "over_sigma": 2 * np.tanh(5 * (target - course.sigma)),
            "over_recent": 2 * np.tanh(2 * (course.sigma - course.recent)),
            "over_orders": target - self.orders,
            "over_cap": 1 + np.maximum(2 * (target - self.cap), -2.0),
            "worth": 4 * stored / (1 + stored) - 1,
            "fbp": 5 * fbp - 3,
            "fbp_change": 2 * np.tanh(5 * course.change),
            "quiet": 2 * np.exp(-course.quiet / 4) - 1,
            "early": 2 * np.maximum(1 - view.period / (EARLY * self.scenario.behaviour.memory), 0.0),
            "never_left": 3 * (~brackets.known).mean(axis=1) - 1.5,
            **{f"staying_{k}": 4 * column for k, column in enumerate(staying.T)},
            "to_best": 2 * (best - target),
            "near_best": _closely(2 * (best - target)),
            "best_gain": 2 * np.tanh(4 * (1 - fbp * (1 + stored) / np.maximum(income, 1e-9))),
            "best_room": 1.5 * np.tanh(5 * room),
            "level": 3 * np.log(self.level(view)),
            "over_room": 5 * view.over_room / mean if congested else 0.0,
            "over_throughput": 5 * view.over_throughput / mean if congested else 0.0,
        }
        features = np.empty((len(target), len(FEATURES)), np.float32)
        for column, name in enumerate(FEATURES):
            features[:, column] = values[name]
        return features.clip(-BOUND, BOUND)

    def steer(self, course: Course, actions: Floats) -> Course:
        """Set the rule until the next review. Actions of zero keep the target, and suit most markets."""
        change, winners, grip, pull, echo, balance = actions.T[:6]
        target = course.target + 0.06 * change + 0.34 * change**3
        target = target.clip(course.sigma - BELOW, np.maximum(course.sigma + ABOVE, course.target)).clip(
            0.0, self.top
        )
        dials = np.zeros(course.dials.shape)
        dials[:, Dial.GAIN], dials[:, Dial.ECHO] = np.exp(3.2 + 1.2 * grip), 0.4 * echo
        dials[:, Dial.BY_LEAD], dials[:, Dial.PULL] = 0.25 * 3**pull, np.maximum(pull, 0.0) ** 3
        dials[:, Dial.RATE], dials[:, Dial.POOL] = 1.0, self.pooled
        if self.scenario.warehouse:
            dials[:, Dial.BALANCE] = (2 * balance).clip(0.0, 1.0)
        if self.lots:
            dials[:, Dial.LOTS] = actions[:, 6]
            dials[actions[:, 6] > 0, Dial.BY_LEAD] *= LOT_PULL
        return course._replace(
            origin=course.target, target=target, dials=dials, shapes=self._shapes(target, winners)
        )

    def targets(self, course: Course, view: Observation) -> Floats:
        """[copies, 1] σ for this period."""
        return np.asarray(self.path(course, view.period) * self.level(view))[:, None]

    def path(self, course: Course, periods: NDArray[Any]) -> Floats:
        """[..., copies] σ at the usual level of demand. A jump at a review would lift σ between reviews."""
        done = (periods.astype(float) % self.interval + 1) / self.interval
        return np.asarray(self.rule.sigma_lb * np.exp(course.origin + done * (course.target - course.origin)))

    def _shapes(self, target: Floats, winners: Floats) -> Floats:
        """Whole orders reach σ only if the odds of winning are at most (mean orders / σ)²."""
        n_sellers = self.rule.n_sellers
        crowding = 0.0 if self.signed else np.maximum(2 * (target - self.cap) + np.log(n_sellers - 1), 0.0)
        count = np.clip(n_sellers / (1 + np.exp(crowding - 1.6 * winners)), 1, n_sellers - 1)
        return standardised(np.clip(count[:, None] - np.arange(n_sellers), 0.0, 1.0))

    def level(self, view: Observation) -> Any:
        """[copies] the level of demand over its usual one, or 1. Sellers bear σ in proportion to it."""
        return np.maximum(view.level / self.scenario.demand.mean, 0.01) if self.drifts else 1.0

    def _sigmas(self, view: Observation) -> Floats:
        relative = (view.sigma.T.astype(float) / self.level(view)).T / self.rule.sigma_lb
        return np.asarray(np.log(relative.clip(1e-3, 1e9)))
