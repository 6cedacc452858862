"""A network from a seller's own history to its base stock in each mode, fitted on what stock really costs."""

from functools import partial
from typing import Any

import numpy as np

from agents.neural.network import Activation, Network
from agents.seller_experience import LAGS, Experience, Seen, Stretches, Values
from alloc_env.support.arrays import Ints, Observations

HIDDEN, TRAITS = 48, 6  # units in a layer; numbers that the fit gives each seller, to tell them apart
RECENT = 16  # lags that also enter the base stock linearly, with each seller's own coefficients
LEAKS = np.array([0.5, 0.75, 0.88, 0.94, 0.97])
SUMS = (np.sqrt(1 - LEAKS**2) * LEAKS ** np.arange(LAGS)[:, None]).astype(np.float32)
CLIP = 8.0  # deviations
RUN, BATCH, RATE, DECAY = 16, 1280, 6e-3, 0.1  # periods in a run; decisions in a batch; of AdamW


class StockRule:
    """All sellers share two layers, and each has its own last one. Acting needs no torch."""

    def __init__(self, experience: Experience, episodes: Ints, rng: np.random.Generator) -> None:
        behaviour, n_sellers = experience.task.scenario.behaviour, experience.n_sellers
        played = np.arange(experience.periods) < experience.lengths[episodes, None]
        orders = experience.orders[episodes][played]
        self.centre = orders.mean(axis=0, dtype=float)
        self.scale = np.maximum(orders.std(axis=0, dtype=float), 1e-3 * experience.fair_mean)
        self.cover = experience.lead_times + 1
        self.periods, self.memory, self.returns = experience.periods, behaviour.memory, experience.returns
        self.whole = not experience.task.signed
        self.cycles = (experience.task.scenario.demand.cycle, behaviour.review_interval)
        inputs = self._inputs(experience.seen(0, np.zeros(1, int)))[0].shape[-1] + TRAITS
        weights = {
            "traits": rng.normal(size=(n_sellers, TRAITS)),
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
        self.network, self.last = Network(layers, Activation.RELU), _last_layer(weights)

    def _inputs(self, seen: Seen, sellers: Any = slice(None)) -> tuple[Observations, Values]:
        """[..., inputs] in units of the seller's deviation, and [..., 2] the stocks that outputs add to."""
        scale, mean = self.scale[sellers], seen.mean
        lags = (seen.orders - mean[..., None]).astype(np.float32) / scale[:, None].astype(np.float32)
        usual = mean[..., None] * self.cover[sellers]
        safety = (seen.advice - usual) / (scale[:, None] * np.sqrt(self.cover[sellers]))
        angles = [2 * np.pi * seen.period / cycle for cycle in self.cycles if cycle > 1]
        rest = [
            *(safety[..., 0] - 1, safety[..., 1] - 1),
            *(2 * (seen.sigma / scale - 1), (mean - self.centre[sellers]) / scale),
            *(np.exp(-seen.period / self.memory), np.minimum(seen.period / self.periods, 1)),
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
        columns = np.empty((width + TRAITS, count, copies), np.float32)
        columns[:width], columns[width:] = inputs.T, self.weights["traits"][sellers].T[..., None]
        hidden = np.maximum(self.network(columns.reshape(len(columns), -1)), 0).reshape(-1, count, copies)
        outputs = np.einsum("hnc,nhm->mnc", np.concatenate([hidden, columns[:RECENT]]), self.last[sellers]).T
        stocks: Values = usual + self._unit(sellers) * (outputs + self.weights["bias"][sellers])
        stocks = np.rint(stocks) if self.whole else stocks
        return stocks if self.returns else np.maximum(stocks, 0)

    def _unit(self, sellers: Any = slice(None)) -> Values:
        return np.asarray(self.scale[sellers, None] * np.sqrt(self.cover[sellers]))

    def fit(self, experience: Experience, episodes: Ints, steps: int, rng: np.random.Generator) -> None:
        """Descend the cost of stock over short runs of periods, from the present weights."""
        import torch

        tensor = partial(torch.tensor, dtype=torch.float32)
        weights = {name: torch.tensor(value, requires_grad=True) for name, value in self.weights.items()}
        optimiser = torch.optim.AdamW(weights.values(), RATE, weight_decay=DECAY, fused=True)
        run = min(RUN, experience.periods)
        runs = max(BATCH // (run * experience.n_sellers), 1)
        per_unit = (experience.holding * experience.shortage)[episodes].mean(axis=0) ** 0.5
        unit, worth = tensor(self._unit()), tensor(self._unit() * per_unit)
        for step in range(steps):
            chosen = rng.choice(episodes, runs)
            starts = rng.integers(np.maximum(experience.lengths[chosen] - run, 0) + 1)
            periods = starts[:, None] + np.arange(run)
            inputs, usual = self._inputs(experience.seen(chosen[:, None], periods))
            arrays = experience.stretches(chosen, periods)
            stretches = Stretches._make([*map(tensor, arrays[:-1]), arrays.returns])
            stocks = tensor(usual) + unit * _outputs(weights, torch.from_numpy(inputs))
            loss = (_loss(stretches, stocks) / worth).mean()
            optimiser.param_groups[0]["lr"] = RATE * min((step + 1) / 20, 1 - step / steps)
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
    own = linear(weights["traits"], weights["first"][:, width:], weights["first_bias"])
    hidden = (linear(inputs, weights["first"][:, :width]) + own).relu()
    hidden = linear(hidden, weights["second"], weights["second_bias"]).relu()
    features = torch.cat([hidden, inputs[..., :RECENT]], dim=-1)
    return torch.einsum("bwnh,nhm->bwnm", features, _last_layer(weights)) + weights["bias"]


def _loss(stretches: Stretches, stocks: Any) -> Any:
    """The real cost, and a little of the cost with returns, which moves even a stock that never binds."""
    real = stretches.costs(stocks, lambda reach: reach.cummax(dim=1).values)
    return real + 0.1 * stretches._replace(returns=True).costs(stocks)
