"""Sellers' best response to a frozen router."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import count, cycle, islice
from typing import Unpack

import numpy as np
from scipy.special import stdtrit

from agents.seller_experience import Experience, Seen, Values
from agents.seller_rules import ModeRule, StockRule
from alloc_env.multi_agent.markets import without_sellers
from alloc_env.rollout import globals_kept
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike
from alloc_env.scenarios.scenario import Allocation
from alloc_env.simulation.sellers import SellerView
from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.fresh_router import FreshRouter, copied
from alloc_env.wrappers.model_router import router_for
from alloc_env.wrappers.relay import Wrap

DECISIONS = 320_000  # that a round gathers by default, over episodes, periods and sellers
MIN_EPISODES = 4  # in a round
MAX_EPISODES = 256
MAX_PASSES = 4  # in a round, where an evaluation has fewer episodes than a round wants
STEPS = 800
HELD_OUT = 4  # one episode in so many is not fitted on, and judges the network against the advice
MARGIN = 1.5  # by which an episode must pass all that were seen, before a seller doubts what it has learnt
LEARNT, ADVISED, REGRET = range(3)  # a seller's notes

CONFIDENCE = 0.998
ARMS = (-1, 0, 0, 1)  # in the experiment a seller is held in FBM, left free, or held in FBP
MIN_GAPS = (0.002, 0.05)  # between the modes' mean orders and their deviations, that are worth a test


class BestResponse:
    """A `SellerPolicy`. Each seller follows what it has learnt, or the advice where that proved cheaper.

    A router might play one way while sellers learn and another when it is scored. So a seller also takes the
    advice while its σ, or its regret against the advice, is well beyond any that it met in learning.
    """

    def __init__(self, experience: Experience, episodes: int, stock_rule: StockRule, premium: float) -> None:
        self.stock_rule = stock_rule
        self.stock_is_seen = experience.task.scenario.platform.sees_own_records
        self.cover = experience.lead_times[:, 1] + 1
        learnt = experience.costs(range(episodes), stock_rule)
        advised = experience.costs(range(episodes), _advice)
        self.learnt = (learnt - advised)[::HELD_OUT].sum(axis=(0, 1, 3)) < 0  # [N]
        self.mode_rule = ModeRule(experience, np.where(self.learnt[:, None], learnt, advised), premium)
        excess = (learnt - advised)[..., 1].cumsum(axis=1)
        regrets = excess - np.minimum(np.minimum.accumulate(excess, axis=1), 0)
        self.max_regret = MARGIN * regrets.max(axis=(0, 1))
        self.max_sigma = MARGIN * experience.shown[:episodes, ..., 3].max(axis=(0, 1))

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        if view.sellers.max() >= len(self.learnt):
            raise InputError(
                f"this best response was learnt for {len(self.learnt)} sellers, and the market has more"
            )
        seen = Seen.of(view)
        stocks, familiar = self._stocks(view, seen)
        fbp = view.fbp
        review = view.review
        if review.any():
            rewarded = self.mode_rule.premium != 0  # which the advice knows nothing of
            fbp = np.where(review & (familiar | rewarded), self.mode_rule(view, seen), fbp)
        return np.where(fbp, stocks[..., 1], stocks[..., 0]), fbp

    def explore(self, view: SellerView, held: Floats) -> tuple[Floats, Bools]:
        """`act` while sellers learn. They depart from the advice only in what a router sees and may react to.

        That is their modes, unless they are `held` in one, and under own records their stock too.
        """
        fbp = view.fbp
        review = view.review
        if review.any():
            chosen = np.where(held == 0, self.mode_rule(view, Seen.of(view)), held > 0)
            fbp = np.where(review, chosen, fbp)
        if not self.stock_is_seen:
            return np.where(fbp, view.base_stock_fbp, view.base_stock_fbm), fbp
        stocks, _ = self._stocks(view, Seen.of(view))
        return np.where(fbp, stocks[..., 1], stocks[..., 0]), fbp

    def _stocks(self, view: SellerView, seen: Seen) -> tuple[Values, Bools]:
        """Each seller's base stock in both modes, and whether its orders are like those that it learnt."""
        sellers = view.sellers
        stocks = self.stock_rule(seen, sellers)
        calm = self._regret(view, seen, stocks) <= self.max_regret[sellers]
        familiar = (calm | ~self.learnt[sellers]) & (view.sigma <= self.max_sigma[sellers])
        return np.where((familiar & self.learnt[sellers])[..., None], stocks, seen.advice), familiar

    def _regret(self, view: SellerView, seen: Seen, stocks: Values) -> Floats:
        """The most that the advice would have saved in FBP over any stretch up to now.

        It is sampled once a lead time, as the notes have room for one pair of stocks.
        """
        notes = view.notes
        cover = self.cover[view.sellers]
        costs = view.costs_in(True)
        due = view.period % cover == 0
        past = view.orders(cover.max())
        units = past.sum(axis=-1, where=np.arange(cover.max()) < cover[:, None])
        left = notes[..., :REGRET] - units[..., None]
        cost = np.maximum(costs.holding[..., None] * left, -costs.shortage[..., None] * left)
        excess = due * (cost[..., LEARNT] - cost[..., ADVISED])
        notes[..., REGRET] = np.maximum(notes[..., REGRET] + excess, 0)
        notes[due, LEARNT] = stocks[due, 1]
        notes[due, ADVISED] = seen.advice[due, 1]
        return notes[..., REGRET]


def _advice(seen: Seen) -> Values:
    return seen.advice


def answer(
    router: Router,
    scenario: ScenarioLike = "paper",
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    seed: int = 0,
    episodes: int | None = None,
    steps: int = STEPS,
    scored_episodes: int | None = None,
    wrap: Wrap | None = None,
    **parts: Unpack[Parts],
) -> BestResponse:
    """Sellers' best response to a frozen router, to pass as `sellers=`. It is fitted on training episodes.

    A gain that survives it does not come from sellers' mistakes. Each seller learns from its own history:

    - Its base stock is a small network on its last 64 orders, an adaptive seller's advice and the date,
      fitted on what stock really costs.
    - Its mode is the one that is expected to cost less until the next review.
    - If the router seems to give one mode more orders, or steadier ones, an experiment in which sellers are
      held in a mode at random finds what that is worth.
    - It falls back on the advice: always, if that was cheaper on held-out episodes; and while its σ or its
      regret is half as much again as any that it met in learning.

    Sellers watch two rounds of episodes, and up to two more with that experiment. The first has adaptive
    sellers' modes. A router may react to their own modes, and under `own-records` to their own stock, so
    later rounds have those. It runs on one thread, and leaves the router and global generators as they were.

    It is a good response, and not a proven best one. Each seller looks after itself, so where sellers compete
    for orders they may gain nothing together. None leaves FBP to teach the router a lesson. Sales that are
    lost during a lead time are fitted as backorders at the same cost.

    Args:
        router: A router or a Stable-Baselines3 model.
        seed: It decides the episodes and the fit.
        episodes: In each round, at least 4. By default as many as give 320,000 decisions: 32 on `paper`.
        steps: Of gradient descent, in a fit.
        scored_episodes: The `episodes` of the evaluation that will follow. Sellers then learn from passes
            that the router cannot tell from that one. Give it for a router that you do not trust.
        sellers: It cannot be given, as every seller best-responds.
    """
    task = Task(without_sellers(scenario, parts), env, allocation)
    router = router_for(router, _in_training(task), wrap)
    return learn(partial(copied, router), task, seed, scored_episodes, episodes=episodes, steps=steps)


def _in_training(task: Task) -> Task:
    return replace(task, scenario=task.scenario.replaying("train"))


def learn(
    fresh: FreshRouter,
    task: Task,
    seed: int,
    scored: int | None = None,
    *,
    episodes: int | None = None,
    steps: int = STEPS,
) -> BestResponse:
    """`answer`, from passes that a router cannot tell from an evaluation of `scored` episodes.

    Each has as many episodes as that, and a fresh router. Sellers watch a random part of a long pass, or
    several short ones.
    """
    first = first_seed(Purpose.TRAINING, seed)
    steps = whole_number("steps", steps, least=1)
    if scored is not None:
        scored = whole_number("scored_episodes", scored, least=1)
    if episodes is None:
        wanted = DECISIONS // (task.scenario.episode.periods * task.scenario.n_sellers)
        episodes = min(max(wanted, MIN_EPISODES), MAX_EPISODES, MAX_PASSES * (scored or MAX_EPISODES))
    episodes = whole_number("episodes", episodes, least=MIN_EPISODES)
    size = scored or 2 * episodes
    experience = Experience(_in_training(task), 4 * episodes)
    rng = np.random.default_rng(first)
    starts = count(first, size)
    places = cycle(rng.permutation(size))  # in turn, as the router draws the same numbers for one place

    def watch(watched: range, learnt: BestResponse | None) -> None:
        for start in watched[::size]:
            own = range(start, min(start + size, watched.stop))
            rows = np.full(size, -1)
            rows[list(islice(places, len(own)))] = own
            first_of_pass = next(starts)
            with fresh() as router:
                seeds = range(first_of_pass, first_of_pass + size)
                experience.gather(router_for(router, task), seeds, rows, learnt.explore if learnt else None)

    import_module("torch")  # `globals_kept` then holds it to one thread
    with globals_kept():
        return _fit_in_rounds(experience, watch, episodes, steps, rng)


def _fit_in_rounds(
    experience: Experience,
    watch: Callable[[range, BestResponse | None], None],
    episodes: int,
    steps: int,
    rng: np.random.Generator,
) -> BestResponse:
    advised, responded, trial, last = (range(k * episodes, (k + 1) * episodes) for k in range(4))
    watch(advised, None)
    stock_rule = StockRule(experience, np.array(advised), rng)

    def refitted(played: range, steps: int, premium: float = 0.0) -> BestResponse:
        stock_rule.fit(experience, np.flatnonzero(np.arange(played.stop) % HELD_OUT), steps, rng)
        return BestResponse(experience, played.stop, stock_rule, premium)

    watch(responded, refitted(advised, steps // 2))
    sellers = refitted(responded, steps)
    if not treats_modes_unlike(experience, responded.stop):
        return sellers
    experience.held[trial] = rng.choice(ARMS, (episodes, experience.n_sellers))
    watch(trial, sellers)
    premium = premium_of(experience, trial)
    sellers.mode_rule.premium = premium
    if not premium:
        return sellers
    watch(last, sellers)
    return refitted(last, steps, premium)


def treats_modes_unlike(experience: Experience, episodes: int) -> bool:
    """Whether, within episodes, sellers' orders differ with the time that they spend in FBP."""
    played = (np.arange(experience.periods) < experience.lengths[:episodes, None])[..., None]
    orders = experience.orders[:episodes]
    in_fbp = experience.fbp[:episodes].mean(axis=1, where=played)
    traits = orders.mean(axis=1, where=played, dtype=float), orders.std(axis=1, where=played, dtype=float)
    return any(
        abs(_slope(in_fbp, trait)) > gap * trait.mean() for trait, gap in zip(traits, MIN_GAPS, strict=True)
    )


def premium_of(experience: Experience, episodes: range) -> float:
    """How much more a period's orders are worth to a seller if it moves from FBM to FBP.

    Where the audit allows it, a router may give FBP sellers more orders, or steadier ones. A seller who
    weighed the modes on the same orders would then leave at a loss. Only an experiment tells this from the
    reverse, that more orders make a seller choose FBP.

    Its gain is the others' loss, so the gap between sellers in one episode is N/(N − 1) times that.
    """
    costs = experience.costs(episodes, _advice)
    earned = experience.orders[episodes].sum(axis=1) * experience.margin[episodes].mean(axis=-1)
    worth = (earned - costs.sum(axis=1).mean(axis=-1)) / experience.lengths[episodes, None]
    held = experience.held[episodes]
    gap = 2 * _slope(held - held.mean(axis=0), worth - worth.mean(axis=0))
    return gap * (1 - 1 / experience.n_sellers)


def _slope(x: Floats, y: Floats) -> float:
    """Of y on x, both [episodes, N], less y's level in each episode. It is 0 unless it is beyond noise."""
    x = x - x.mean(axis=1, keepdims=True)
    products = (x * y).sum(axis=1)
    squares = (x * x).sum(axis=1)
    if not squares.sum() > 1e-12:
        return 0.0
    slope = products.sum() / squares.sum()
    error = np.linalg.norm(products - slope * squares) / squares.sum()
    return float(slope) if abs(slope) > stdtrit(len(x) - 1, CONFIDENCE) * error else 0.0
