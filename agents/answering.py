"""Sellers' best response to a frozen router."""

from typing import Unpack

import numpy as np

from agents.neural.isolation import isolated
from agents.seller_experience import Experience, Seen, Values
from agents.seller_rules import StockRule
from agents.sellers.mode_rule import ModeRule
from agents.sellers.premium import LOTS, premium_of, treats_modes_unlike
from alloc_env.multi_agent.markets import without_sellers
from alloc_env.playing.isolation import seeded
from alloc_env.playing.loop import fitted
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.simulation.seller_view import SellerView
from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import EnvKind, Task

DECISIONS = 320_000  # that a round gathers by default, over episodes, periods and sellers
FEWEST, MOST = 4, 256  # episodes in a round
HELD_OUT = 4  # one episode in so many is not fitted on, and judges the network against the advice
MARGIN = 1.5  # by which an episode must pass all that were seen, before a seller doubts what it has learnt
LEARNT, ADVISED, REGRET = range(3)  # a seller's notes


class Answer:
    """A `SellerPolicy`. Each seller follows what it has learnt, or the advice where that proved cheaper.

    A router might play one way while sellers learn and another when it is scored. So a seller also takes the
    advice while its σ, or its regret against the advice, is well beyond any that it met in learning.
    """

    def __init__(self, experience: Experience, episodes: int, stock_rule: StockRule, premium: float) -> None:
        self.stock_rule, self.cover = stock_rule, experience.lead_times[:, 1] + 1
        learnt, advised = (experience.costs(range(episodes), rule) for rule in (stock_rule, _advice))
        self.learnt = (learnt - advised)[::HELD_OUT].sum(axis=(0, 1, 3)) < 0  # [N]
        self.mode_rule = ModeRule(experience, np.where(self.learnt[:, None], learnt, advised), premium)
        excess = (learnt - advised)[..., 1].cumsum(axis=1)
        regrets = excess - np.minimum(np.minimum.accumulate(excess, axis=1), 0)
        self.most_regret = MARGIN * regrets.max(axis=(0, 1))
        self.most_sigma = MARGIN * experience.shown[:episodes, ..., 3].max(axis=(0, 1))

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        if view.sellers.max() >= len(self.learnt):
            raise InputError(
                f"this answer was learnt for {len(self.learnt)} sellers, and the market has more"
            )
        seen, sellers = Seen.of(view), view.sellers
        stocks = self.stock_rule(seen, sellers)
        calm = self._regret(view, seen, stocks) <= self.most_regret[sellers]
        familiar = (calm | ~self.learnt[sellers]) & (view.sigma <= self.most_sigma[sellers])
        fbp, review = view.fbp, view.review
        if review.any():
            rewarded = self.mode_rule.premium != 0  # which the advice knows nothing of
            fbp = np.where(review & (familiar | rewarded), self.mode_rule(view, seen), fbp)
        stocks = np.where((familiar & self.learnt[sellers])[..., None], stocks, seen.advice)
        return np.where(fbp, stocks[..., 1], stocks[..., 0]), fbp

    def _regret(self, view: SellerView, seen: Seen, stocks: Values) -> Floats:
        """The most that the advice would have saved in FBP over any stretch up to now.

        It is sampled once a lead time, as the notes have room for one pair of stocks.
        """
        notes, cover, costs = view.notes, self.cover[view.sellers], view.costs_in(True)
        due, past = view.period % cover == 0, view.orders(cover.max())
        units = past.sum(axis=-1, where=np.arange(cover.max()) < cover[:, None])
        left = notes[..., :REGRET] - units[..., None]
        cost = np.maximum(costs.holding[..., None] * left, -costs.shortage[..., None] * left)
        excess = due * (cost[..., LEARNT] - cost[..., ADVISED])
        notes[..., REGRET] = np.maximum(notes[..., REGRET] + excess, 0)
        notes[due, LEARNT], notes[due, ADVISED] = stocks[due, 1], seen.advice[due, 1]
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
    steps: int = 800,
    **parts: Unpack[Parts],
) -> Answer:
    """Sellers who have learnt this router's orders, each from its own history, on training episodes.

    They watch `episodes` with adaptive sellers' modes and fit for `steps`. A router may react to their own
    modes, so they watch as many again with those, and fit on all. If it seems to treat the modes unlike, they
    test that in further episodes. Pass the result as `sellers=`.
    """
    first, steps = first_seed(Purpose.TRAINING, seed), whole_number("steps", steps, least=1)
    task, router = fitted(Task(without_sellers(scenario, parts).replaying("train"), env, allocation), router)
    market = load_scenario(task.scenario, sellers="adaptive").replace(audit={"enabled": False})
    task = Task(market.replace(episode={"max_offset": task.max_offset}), task.env, allocation)
    if episodes is None:
        episodes = min(max(DECISIONS // (market.episode.periods * market.n_sellers), FEWEST), MOST)
    episodes = whole_number("episodes", episodes, least=FEWEST)
    with isolated(), seeded(router, short_seed(first)):
        return _learn(task, router, first, episodes, steps)


def _learn(task: Task, router: Router, first: int, episodes: int, steps: int) -> Answer:
    experience, rng = Experience(task, 4 * episodes), np.random.default_rng(first)
    advised, answered, trial, last = (range(k * episodes, (k + 1) * episodes) for k in range(4))
    experience.gather(router, advised, first, None)
    stock_rule = StockRule(experience, np.array(advised), rng)

    def refitted(played: range, steps: int, premium: float = 0.0) -> Answer:
        stock_rule.fit(experience, np.flatnonzero(np.arange(played.stop) % HELD_OUT), steps, rng)
        return Answer(experience, played.stop, stock_rule, premium)

    experience.gather(router, answered, first, refitted(advised, steps // 2).mode_rule)
    sellers = refitted(answered, steps)
    if not treats_modes_unlike(experience, answered.stop):
        return sellers
    experience.held[trial] = rng.choice(LOTS, (episodes, experience.n_sellers))
    experience.gather(router, trial, first, sellers.mode_rule)
    sellers.mode_rule.premium = premium = premium_of(experience, trial, experience.costs(trial, _advice))
    if not premium:
        return sellers
    experience.gather(router, last, first, sellers.mode_rule)
    return refitted(last, steps, premium)
