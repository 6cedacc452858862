"""A seller's rules for its stock and its mode, fitted on what each would have cost in its experience."""

from functools import partial
from typing import Any

import numpy as np

from agents.network import Activation, Network
from agents.seller_experience import LAGS, Experience, Seen, Stretches, Values
from alloc_env.simulation.sellers import SellerView
from alloc_env.support.arrays import Bools, Floats, Ints, Observations

HIDDEN = 48  # units in a layer
EMBEDDING = 6  # numbers that the fit gives each seller, to tell them apart
RECENT = 16  # lags that also enter the base stock linearly, with each seller's own coefficients
LEAKS = np.array([0.5, 0.75, 0.88, 0.94, 0.97])
SUMS = (np.sqrt(1 - LEAKS**2) * LEAKS ** np.arange(LAGS)[:, None]).astype(np.float32)
CLIP = 8.0  # deviations
RUN = 16  # consecutive periods
BATCH = 1280  # decisions
LEARNING_RATE = 6e-3
WEIGHT_DECAY = 0.1

FOLDS = 4
PENALTIES = (1e9, 3.0, 0.3, 0.03, 0.001)  # the first leaves a constant
KNOTS = np.linspace(0, 1, 5)  # parts of an episode


class StockRule:
    """A network from a seller's own history to its base stock in each mode.

    All sellers share two layers, and each has its own last one. Acting needs no torch.
    """

    def __init__(self, experience: Experience, episodes: Ints, rng: np.random.Generator) -> None:
        behaviour = experience.task.scenario.behaviour
        n_sellers = experience.n_sellers
        played = np.arange(experience.periods) < experience.lengths[episodes, None]
        orders = experience.orders[episodes][played]
        self.centre = orders.mean(axis=0, dtype=float)
        self.scale = np.maximum(orders.std(axis=0, dtype=float), 1e-3 * experience.fair_mean)
        self.cover = experience.lead_times + 1
        self.unit = self.scale[:, None] * np.sqrt(self.cover)  # [N, 2] of its safety stock in each mode
        self.periods = experience.periods
        self.memory = behaviour.memory
        self.returns = experience.returns
        self.whole = not experience.task.signed
        self.cycles = (experience.task.scenario.demand.cycle, behaviour.review_interval)
        inputs = self._inputs(experience.seen(0, np.zeros(1, int)))[0].shape[-1] + EMBEDDING
        weights = {
            "embedding": rng.normal(size=(n_sellers, EMBEDDING)),
            "first": rng.normal(size=(HIDDEN, inputs)) * 0.5 / inputs**0.5,
            "first_bias": np.zeros(HIDDEN),
            "second": rng.normal(size=(HIDDEN, HIDDEN)) / HIDDEN**0.5,
            "second_bias": np.zeros(HIDDEN),
            "shared": np.zeros((HIDDEN + RECENT, 1)),
            "own": np.zeros((n_sellers, HIDDEN + RECENT, 1)),
            "by_mode": np.zeros((n_sellers, HIDDEN + RECENT, 2)),
            "bias": np.zeros((n_sellers, 2)),
        }
        self._adopt({name: value.astype(np.float32) for name, value in weights.items()})

    def _adopt(self, weights: dict[str, Observations]) -> None:
        self.weights = weights
        layers = [(weights[name], weights[f"{name}_bias"]) for name in ("first", "second")]
        self.network = Network(layers, Activation.RELU)
        self.last = _last_layer(weights)

    def _inputs(self, seen: Seen, sellers: Any = slice(None)) -> tuple[Observations, Values]:
        """[..., inputs] in units of the seller's deviation, and [..., 2] the stocks that outputs add to."""
        scale = self.scale[sellers]
        mean = seen.mean
        lags = (seen.orders - mean[..., None]).astype(np.float32) / scale[:, None].astype(np.float32)
        usual = mean[..., None] * self.cover[sellers]
        safety = (seen.advice - usual) / self.unit[sellers]
        angles = [2 * np.pi * seen.period / cycle for cycle in self.cycles if cycle > 1]
        rest = [
            safety[..., 0] - 1,
            safety[..., 1] - 1,
            2 * (seen.sigma / scale - 1),
            (mean - self.centre[sellers]) / scale,
            np.exp(-seen.period / self.memory),
            np.minimum(seen.period / self.periods, 1),
            *(wave(angle) for angle in angles for wave in (np.sin, np.cos)),
        ]
        sums = np.einsum("...k,jk->...j", lags, np.ascontiguousarray(SUMS.T))
        lags[..., RECENT:] *= 0.5  # far lags seldom matter, and should bring little noise
        inputs = np.concatenate([lags, sums, np.stack(rest, axis=-1)], axis=-1, dtype=np.float32)
        return inputs.clip(-CLIP, CLIP), usual

    def __call__(self, seen: Seen, sellers: Any = slice(None)) -> Values:
        """[copies, sellers, 2] base stocks. Where orders are whole, so is the cheapest stock."""
        inputs, usual = self._inputs(seen, sellers)
        copies, count, width = inputs.shape
        columns = np.empty((width + EMBEDDING, count, copies), np.float32)
        columns[:width] = inputs.T
        columns[width:] = self.weights["embedding"][sellers].T[..., None]
        hidden = np.maximum(self.network(columns.reshape(len(columns), -1)), 0).reshape(-1, count, copies)
        outputs = np.einsum("hnc,nhm->mnc", np.concatenate([hidden, columns[:RECENT]]), self.last[sellers]).T
        stocks: Values = usual + self.unit[sellers] * (outputs + self.weights["bias"][sellers])
        stocks = np.rint(stocks) if self.whole else stocks
        return stocks if self.returns else np.maximum(stocks, 0)

    def fit(self, experience: Experience, episodes: Ints, steps: int, rng: np.random.Generator) -> None:
        """Descend the cost of stock over short runs of periods, from the present weights."""
        import torch

        tensor = partial(torch.tensor, dtype=torch.float32)
        weights = {name: torch.tensor(value, requires_grad=True) for name, value in self.weights.items()}
        optimiser = torch.optim.AdamW(weights.values(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
        run = min(RUN, experience.periods)
        runs = max(BATCH // (run * experience.n_sellers), 1)
        per_unit = (experience.holding * experience.shortage)[episodes].mean(axis=0) ** 0.5
        unit = tensor(self.unit)
        worth = tensor(self.unit * per_unit)
        for step in range(steps):
            chosen = rng.choice(episodes, runs)
            starts = rng.integers(np.maximum(experience.lengths[chosen] - run, 0) + 1)
            periods = starts[:, None] + np.arange(run)
            inputs, usual = self._inputs(experience.seen(chosen[:, None], periods))
            arrays = experience.stretches(chosen, periods)
            stretches = Stretches._make([*map(tensor, arrays[:-1]), arrays.returns])
            stocks = tensor(usual) + unit * _outputs(weights, torch.from_numpy(inputs))
            loss = (_loss(stretches, stocks) / worth).mean()
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * min((step + 1) / 20, 1 - step / steps)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        self._adopt({name: value.detach().numpy() for name, value in weights.items()})


def _last_layer(weights: dict[str, Any]) -> Any:
    """[N, HIDDEN + RECENT, 2] in parts, so that what sellers and modes have in common is learnt from all."""
    return 0.5 * weights["shared"] + 0.2 * weights["own"] + 0.1 * weights["by_mode"]


def _outputs(weights: dict[str, Any], inputs: Any) -> Any:
    import torch
    from torch.nn.functional import linear

    width = inputs.shape[-1]
    own = linear(weights["embedding"], weights["first"][:, width:], weights["first_bias"])
    hidden = (linear(inputs, weights["first"][:, :width]) + own).relu()
    hidden = linear(hidden, weights["second"], weights["second_bias"]).relu()
    features = torch.cat([hidden, inputs[..., :RECENT]], dim=-1)
    return torch.einsum("bwnh,nhm->bwnm", features, _last_layer(weights)) + weights["bias"]


def _loss(stretches: Stretches, stocks: Any) -> Any:
    """The real cost, and a little of the cost with returns, which moves even a stock that never binds."""
    real = stretches.costs(stocks, lambda reach: reach.cummax(dim=1).values)
    return real + 0.1 * stretches._replace(returns=True).costs(stocks)


class ModeRule:
    """Two ridge regressions for each seller: of FBP's extra cost of stock, and of its orders.

    A seller near indifference would flit on the noise of a slope, so each takes the strongest penalty that
    cross-validation over episodes cannot tell from the best.
    """

    def __init__(self, experience: Experience, costs: Floats, premium: float) -> None:
        """`costs` is [episodes, T, N, 2], of the first episodes. `premium` is from `premium_of`."""
        behaviour = experience.task.scenario.behaviour
        self.periods = experience.periods
        self.memory = behaviour.memory
        self.premium = premium
        reviews = np.arange(0, self.periods, behaviour.review_interval)
        known = np.arange(self.periods) + experience.lead_times.max() < experience.lengths[: len(costs), None]
        counts = np.add.reduceat(known, reviews, axis=1, dtype=int)
        episodes, blocks = np.nonzero((counts > 0) | (reviews == 0))
        targets = np.stack([costs[..., 1] - costs[..., 0], experience.orders[: len(costs)]], axis=-1)
        sums = np.add.reduceat(targets * known[..., None, None], reviews, axis=1)[episodes, blocks]
        targets = sums / np.maximum(counts[episodes, blocks], 1)[:, None, None]
        inputs = self._inputs(experience.seen(episodes, reviews[blocks]))
        self.centre = inputs.mean(axis=0)
        self.level = targets.mean(axis=0)
        spread = inputs.std(axis=0)
        self.spread = np.where(spread > 1e-6 * np.abs(self.centre), spread, np.inf)
        self.slopes = _ridge((inputs - self.centre) / self.spread, targets - self.level, episodes)

    def _inputs(self, seen: Seen) -> Floats:
        """With lead times σ is that of the advised mode, so it has a slope for each."""
        time = np.minimum(seen.period / self.periods, 1)
        early = np.exp(-seen.period / self.memory)
        columns = [
            seen.orders[..., :RECENT].std(axis=-1),
            seen.orders.std(axis=-1),
            seen.orders.mean(axis=-1),
            seen.mean,
            seen.sigma,
            seen.advised_fbp,
            seen.sigma * seen.advised_fbp,
            early,
            early**4,
            early * seen.sigma,
            *(np.maximum(1 - np.abs(time - knot) / KNOTS[1], 0) for knot in KNOTS[1:]),
        ]
        return np.stack(columns, axis=-1, dtype=float)

    def __call__(self, view: SellerView, seen: Seen) -> Bools:
        """At a review, FBP if its saving on fulfillment and its premium cover its extra cost of stock.

        Other copies keep their modes. Order by order, few are at a review in any one step.
        """
        due = np.flatnonzero(view.review[:, 0])
        sellers = view.sellers
        inputs = self._inputs(Seen._make(values[due] for values in seen))
        inputs = (inputs - self.centre[sellers]) / self.spread[sellers]
        expected = self.level[sellers] + np.einsum("cnk,nkj->cnj", inputs, self.slopes[sellers])
        extra, orders = np.moveaxis(expected, -1, 0)
        saving = view.costs_in(False).fulfillment - view.costs_in(True).fulfillment
        fbp = view.fbp.copy()
        fbp[due] = saving[due] * orders + self.premium >= extra
        return fbp


def _ridge(inputs: Floats, targets: Floats, episodes: Any) -> Floats:
    """[N, inputs, targets] slopes, from centred [cases, N, inputs] and [cases, N, targets]."""

    def slopes(cases: Bools) -> Floats:
        x = inputs[cases]
        y = targets[cases]
        ridges = np.multiply.outer(PENALTIES, max(len(x), 1) * np.eye(x.shape[-1]))[:, None]
        return np.linalg.solve(np.einsum("cnk,cnl->nkl", x, x) + ridges, np.einsum("cnk,cnj->nkj", x, y))

    errors = np.zeros((episodes.max() + 1, len(PENALTIES), *targets.shape[1:]))
    for fold in range(FOLDS):
        held = episodes % FOLDS == fold
        misses = np.einsum("cnk,pnkj->cpnj", inputs[held], slopes(~held)) - targets[held, None]
        np.add.at(errors, episodes[held], misses**2)
    excess = errors - np.take_along_axis(errors, errors.sum(axis=0).argmin(axis=0)[None, None], axis=1)
    chosen = (excess.mean(axis=0) <= excess.std(axis=0) / len(excess) ** 0.5).argmax(axis=0)
    return np.asarray(np.take_along_axis(slopes(episodes >= 0), chosen[None, :, None], axis=0)[0])
