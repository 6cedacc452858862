"""What a platform can tell of each seller's leaving point: where it has stayed in FBP, and where it has left.

Every σ here is a logarithm, in units of σ_LB.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from alloc_env.support.arrays import Bools, Floats

NEVER = 30.0  # `left` of a seller who has not, and −`stayed` likewise
MENDING = 0.1  # the part of a contradicted bound's error that each review forgets
HOPE = 0.7  # a seller who has never left is taken to bear this much more, on average
BLUR = 0.015


class Brackets(NamedTuple):
    """Both are [copies, N]. A seller who reacts late leaves above the σ at which it returns: they cross."""

    stayed: Floats
    left: Floats

    def after(self, sigma: Floats, fbp: Bools, before: Bools) -> "Brackets":
        """With one more choice of mode, made at `sigma`. A change of mode overrules what contradicts it."""
        weight = np.where(fbp == before, MENDING, 1.0)
        return Brackets(
            np.where(
                fbp, np.maximum(self.stayed, sigma), self.stayed - weight * np.maximum(self.stayed - sigma, 0)
            ),
            np.where(
                fbp, self.left + weight * np.maximum(sigma - self.left, 0), np.minimum(self.left, sigma)
            ),
        )

    @property
    def known(self) -> Bools:
        return np.asarray(self.left < NEVER)

    @property
    def middle(self) -> Floats:
        return np.where(self.known, (self.stayed + self.left) / 2, self.stayed)

    def staying(self, sigmas: Floats) -> Floats:
        """For [copies, K] values of σ, the share of sellers that is thought to stay at each."""
        above = sigmas[:, :, None] - self.middle[:, None]
        widths = np.minimum(np.abs(self.left - self.stayed), 1.0) / 4 + BLUR
        chances = np.where(
            self.known[:, None], expit(-above / widths[:, None]), np.exp(-np.maximum(above, 0.0) / HOPE)
        )
        return np.asarray(chances.mean(axis=2))

    def best(self, worth: float) -> tuple[Floats, Floats, Floats]:
        """Of the σ at which sellers are known to stay, the one that pays most if each pays 1 + worth·σ.

        Also what it pays, for each seller of the market, and how far above it the first of them has left.
        """
        safe = np.minimum(self.stayed, self.middle)
        order, n_sellers = safe.argsort(axis=1), safe.shape[1]
        ranked = np.take_along_axis(safe, order, axis=1)
        incomes = np.arange(n_sellers, 0, -1) / n_sellers * (1 + worth * np.exp(ranked)) * (ranked > -1)
        rows, place = np.arange(len(safe)), incomes.argmax(axis=1)
        sigma = np.maximum(ranked[rows, place], 0.0)
        return sigma, incomes[rows, place], self.left[rows, order[rows, place]] - sigma
