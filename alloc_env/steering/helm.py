"""Between a learner and the rule: what it is shown at each review, and what its actions set.

Every σ here is a logarithm, in units of σ_LB, unless it goes to the rule.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from scipy.special import expit

from alloc_env.observation import Observation
from alloc_env.steering.rule import Rule, RuleParameter, standardised
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.task import Task
from alloc_env.theory.market import order_cap

NEVER = 30.0  # `left` of a seller who has not, and −`stayed` likewise
FORGETTING = 0.1  # the part of a contradicted bound's error that each review forgets
HEADROOM = 0.7  # a seller who has never left is taken to bear this much more, on average
BLUR = 0.015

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
BELOW = 0.25  # how far the target may be under σ
ABOVE = 1.0  # and over it
STOCK = 0.75  # roughly the units that a seller stores for each unit of σ
LOT_PULL = 0.25  # of the usual one; with more, a seller can tell when no lot is coming, and stocks less then
EARLY = 5  # memories, after which nothing tells the time


class ExitThresholds(NamedTuple):
    """Where each seller has stayed in FBP and where it has left, both [copies, N].

    A seller who reacts late leaves above the σ at which it returns, so the two may cross.
    """

    stayed: Floats
    left: Floats

    def after(self, sigma: Floats, fbp: Bools, before: Bools) -> "ExitThresholds":
        """With one more choice of mode, made at `sigma`. A change of mode overrules what contradicts it."""
        weight = np.where(fbp == before, FORGETTING, 1.0)
        lowered = self.stayed - weight * np.maximum(self.stayed - sigma, 0)
        raised = self.left + weight * np.maximum(sigma - self.left, 0)
        stayed = np.where(fbp, np.maximum(self.stayed, sigma), lowered)
        left = np.where(fbp, raised, np.minimum(self.left, sigma))
        return ExitThresholds(stayed, left)

    @property
    def known(self) -> Bools:
        return self.left < NEVER

    @property
    def middle(self) -> Floats:
        return np.where(self.known, (self.stayed + self.left) / 2, self.stayed)

    def staying(self, sigmas: Floats) -> Floats:
        """For [copies, K] values of σ, the share of sellers that is thought to stay at each."""
        above = sigmas[:, :, None] - self.middle[:, None]
        widths = np.minimum(np.abs(self.left - self.stayed), 1.0) / 4 + BLUR
        chances = np.where(
            self.known[:, None], expit(-above / widths[:, None]), np.exp(-np.maximum(above, 0.0) / HEADROOM)
        )
        return np.asarray(chances.mean(axis=2))

    def best(self, worth: float) -> tuple[Floats, Floats, Floats]:
        """Of the σ at which sellers are known to stay, the one that pays most if each pays 1 + worth·σ.

        Also what it pays, for each seller of the market, and how far above it the first of them has left.
        """
        safe = np.minimum(self.stayed, self.middle)
        n_sellers = safe.shape[1]
        ranked = np.sort(safe)
        incomes = np.arange(n_sellers, 0, -1) / n_sellers * (1 + worth * np.exp(ranked)) * (ranked > -1)
        rows = np.arange(len(safe))
        seller = safe.argsort()[rows, incomes.argmax(axis=1)]
        sigma = np.maximum(safe[rows, seller], 0.0)
        return sigma, incomes.max(axis=1), self.left[rows, seller] - sigma


def observation_space() -> Box:
    return Box(-BOUND, BOUND, (len(FEATURES),), np.float32)


def action_space(lots: bool) -> Box:
    return Box(-1.0, 1.0, (len(ACTIONS) - (not lots),), np.float32)


def are_unscaled(features: Observations) -> bool:
    """Whether a batch is as it was observed. One feature follows from another, unless either is rescaled."""
    far = features[:, FEATURES.index("to_best")]
    near = features[:, FEATURES.index("near_best")]
    return bool(np.allclose(near, _closely(far), atol=1e-3))


def _closely(distance: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(1.5 * np.tanh(6 * distance))


class ControllerState(NamedTuple):
    """All that is remembered of each copy. Every σ is log(σ/σ_LB), at the usual level of demand."""

    review: Floats  # [copies] the number of the last review that was seen
    sigma: Floats  # [copies] the sellers' mean, then
    recent: Floats  # [copies] its mean over the last few reviews
    quiet: Floats  # [copies] reviews since a seller changed its mode
    change: Floats  # [copies] in the share of sellers in FBP, at that review
    fbp: Floats  # [copies, N]
    stayed: Floats  # [copies, N] see `ExitThresholds`
    left: Floats
    origin: Floats  # [copies] the target at that review, from which it moves evenly
    target: Floats  # [copies] to this at the next
    parameters: Floats  # [copies, len(RuleParameter)]
    shapes: Floats  # [copies, N]

    def where(self, chosen: Bools, other: "ControllerState") -> "ControllerState":
        """The chosen copies' rows of `other`, and the rest of this one's."""
        if chosen.all():
            return other
        if not chosen.any():
            return self
        mixed = (np.where(chosen, new.T, old.T).T for old, new in zip(self, other, strict=True))
        return ControllerState(*mixed)


class SteeringController:
    """It reads only plain observations and the platform's own settings, and changes no `ControllerState`."""

    def __init__(self, task: Task, lots: bool = False) -> None:
        scenario = task.scenario
        platform = scenario.platform
        self.scenario = scenario
        self.rule = Rule(task)
        self.lots = lots
        self.signed = task.signed
        self.interval = scenario.behaviour.review_interval
        self.drifts = scenario.demand.drifts
        self.pooled = scenario.forecasts_differ
        sigma_lb = self.rule.sigma_lb
        fair = self.rule.fair
        self.cap = np.log(max(order_cap(scenario) / sigma_lb, 1.0))
        self.top = self.cap + (2.5 if task.signed else 0.4)
        self.log_orders = np.log(fair / sigma_lb)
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

    def start(self, view: Observation) -> ControllerState:
        """Before the first review."""
        zeros = np.zeros(len(view.values))
        never = np.full(view.fbp.shape, NEVER)
        sigma = np.maximum(self._sigmas(view).mean(axis=1), 0.0)
        return ControllerState(
            review=zeros - 1,
            sigma=sigma,
            recent=sigma,
            quiet=zeros,
            change=zeros,
            fbp=view.fbp.astype(float),
            stayed=-never,
            left=never,
            origin=sigma,
            target=sigma,
            parameters=np.zeros((len(zeros), len(RuleParameter))),
            shapes=0 * never,
        )

    def review(self, state: ControllerState, view: Observation) -> ControllerState:
        """Take in the sellers' latest choices of mode."""
        sigmas = self._sigmas(view)
        fbp = view.fbp > 0
        before = state.fbp > 0
        age = view.period[:, None] + self.scenario.behaviour.memory
        shares = 1.0 if self.drifts else np.maximum(1 + view.lead / (self.rule.fair * age), 0.1)
        stayed, left = ExitThresholds(state.stayed, state.left).after(sigmas - np.log(shares), fbp, before)
        sigma = sigmas.mean(axis=1)
        return state._replace(
            review=view.period.astype(float) // self.interval,
            sigma=sigma,
            recent=state.recent + 0.2 * (sigma - state.recent),
            quiet=(state.quiet + 1) * (fbp == before).all(axis=1),
            change=fbp.mean(axis=1) - state.fbp.mean(axis=1),
            fbp=fbp.astype(float),
            stayed=stayed,
            left=left,
        )

    def features(self, state: ControllerState, view: Observation) -> Observations:
        """[copies, len(FEATURES)]. `SteeringEnv` says what each one is."""
        thresholds = ExitThresholds(state.stayed, state.left)
        target = state.target
        fbp = state.fbp.mean(axis=1)
        best, income, room = thresholds.best(self.worth)
        stored = self.worth * np.exp(target)
        mean = self.scenario.demand.mean
        staying = thresholds.staying(target[:, None] + MULTIPLES) - fbp[:, None]
        congested = self.scenario.warehouse is not None
        values: dict[str, Any] = self.constants | {
            "target": 2 * target - 3,
            "over_sigma": 2 * np.tanh(5 * (target - state.sigma)),
            "over_recent": 2 * np.tanh(2 * (state.sigma - state.recent)),
            "over_orders": target - self.log_orders,
            "over_cap": 1 + np.maximum(2 * (target - self.cap), -2.0),
            "worth": 4 * stored / (1 + stored) - 1,
            "fbp": 5 * fbp - 3,
            "fbp_change": 2 * np.tanh(5 * state.change),
            "quiet": 2 * np.exp(-state.quiet / 4) - 1,
            "early": 2 * np.maximum(1 - view.period / (EARLY * self.scenario.behaviour.memory), 0.0),
            "never_left": 3 * (~thresholds.known).mean(axis=1) - 1.5,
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

    def steer(self, state: ControllerState, actions: Floats) -> ControllerState:
        """Set the rule until the next review. Actions of zero keep the target, and suit most markets."""
        change, winners, grip, pull, echo, balance = actions.T[:6]
        target = state.target + 0.06 * change + 0.34 * change**3
        target = target.clip(state.sigma - BELOW, np.maximum(state.sigma + ABOVE, state.target))
        target = target.clip(0.0, self.top)
        parameters = np.zeros(state.parameters.shape)
        parameters[:, RuleParameter.GAIN] = np.exp(3.2 + 1.2 * grip)
        parameters[:, RuleParameter.ECHO] = 0.4 * echo
        parameters[:, RuleParameter.BY_LEAD] = 0.25 * 3**pull
        parameters[:, RuleParameter.PULL] = np.maximum(pull, 0.0) ** 3
        parameters[:, RuleParameter.RATE] = 1.0
        parameters[:, RuleParameter.POOL] = self.pooled
        if self.scenario.warehouse:
            parameters[:, RuleParameter.BALANCE] = (2 * balance).clip(0.0, 1.0)
        if self.lots:
            parameters[:, RuleParameter.LOTS] = actions[:, 6]
            parameters[actions[:, 6] > 0, RuleParameter.BY_LEAD] *= LOT_PULL
        return state._replace(
            origin=state.target, target=target, parameters=parameters, shapes=self._shapes(target, winners)
        )

    def targets(self, state: ControllerState, view: Observation) -> Floats:
        """[copies, 1] σ for this period."""
        return np.asarray(self.path(state, view.period) * self.level(view))[:, None]

    def path(self, state: ControllerState, periods: NDArray[Any]) -> Floats:
        """[..., copies] σ at the usual level of demand. A jump at a review would lift σ between reviews."""
        done = (periods.astype(float) % self.interval + 1) / self.interval
        return np.asarray(self.rule.sigma_lb * np.exp(state.origin + done * (state.target - state.origin)))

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
