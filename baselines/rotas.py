"""Fixed rotas, which go after what sellers fail to forecast. docs/audit.md says what stops each kind."""

import numpy as np

from alloc_env import theory
from alloc_env.observation import Observation
from alloc_env.support.arrays import Floats
from baselines.feedback import Feedback

TABLES = 500  # among which a rota is chosen


class Rota(Feedback):
    """Swings that repeat every `cycle` periods. A seller who looks back less far takes them for chance.

    Its σ is then steadier than chance could keep it. A part `noise` of the swings' variance is random.
    """

    cycle, noise = 7, 0.0

    def pattern(self) -> Floats:
        """A cycle of swings that looks as nearly like white noise as any of many shuffles."""
        tables = np.random.default_rng(self.cycle).permuted(
            np.tile(np.resize([1.0, -1.0], self.cycle), (TABLES, 1)), axis=1
        )
        flattest = np.abs(np.fft.rfft(tables)[:, 1:]).std(axis=1).argmin()
        return np.asarray(tables[flattest])

    def turns(self, view: Observation) -> Floats:
        """Each seller is at another place in the pattern, and the places move on with each episode."""
        if not view.period.any():
            pattern, places = self.pattern(), self.draws(view, 1) * self.n_sellers
            spacing = max(len(pattern) // self.n_sellers, 1)
            table = np.array([np.roll(pattern, n * spacing) for n in range(self.n_sellers)]).T
            table -= table.mean(axis=0) + table.mean(axis=1, keepdims=True) - table.mean()
            self.table = table / table.std(axis=0)
            self.columns = (np.arange(self.n_sellers) + places.astype(int)) % self.n_sellers
        return np.asarray(self.table[view.period[:, None].astype(int) % len(self.table), self.columns])

    def offsets(self, view: Observation) -> Floats:
        swings = np.sqrt(1 - self.noise) * self.turns(view) + np.sqrt(self.noise) * self.signs(view)
        return np.asarray(swings * self.sizes(view, self.sigma) - self.pull * view.lead)


class FittedRota(Rota):
    """Holds each seller just under the σ at which it would leave FBP, by the size of its turns.

    The auditor sees through the rota, and finds only the random swings, which are the same for all.
    """

    noise, back_off = 0.1, 0.93

    def offsets(self, view: Observation) -> Floats:
        if not view.period.any():
            breakpoints = theory.Market(self.task.scenario).breakpoints
            self.targets = np.clip(self.back_off * breakpoints, self.sigma / 2, 1.5 * self.sigma)
        random = np.sqrt(self.noise) * self.sigma * self.signs(view)
        return np.asarray(self.turns(view) * self.sizes(view, self.targets) + random - self.pull * view.lead)


class LeadTimeRota(Rota):
    """Sellers' errors over three periods cancel better than over two, so a longer lead time looks safer."""

    cycle = 9

    def pattern(self) -> Floats:
        """Most of its swing has a period of three, and the rest hides that from a short autoregression."""
        days = np.arange(self.cycle)
        return np.asarray(
            super().pattern() + 1.5 * np.cos(2 * np.pi * days * round(self.cycle / 3) / self.cycle)
        )
