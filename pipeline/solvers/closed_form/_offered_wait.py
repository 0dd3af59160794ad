"""Integrals over the offered wait of `_impatience`, by Gauss-Legendre rules on panels.

The density's logarithm is concave, so it has one peak. Panels double in length away from it, and
are halved wherever two rules disagree.
"""

import math

import numpy as np
from scipy import special

from pipeline.models._components._station import Time
from pipeline.solvers._request import Unsolvable
from pipeline.solvers.closed_form._erlang_loss import log_inverse_loss
from pipeline.solvers.closed_form._formula import EPSILON
from pipeline.solvers.closed_form._patience import landmarks, stiffness, survival

_ROUGH, _FINE = (np.polynomial.legendre.leggauss(count) for count in (10, 16))
_NODES = (np.append(_ROUGH[0], _FINE[0]) + 1) / 2
_WEIGHTS = np.array([np.append(_ROUGH[1], 0 * _FINE[1]), np.append(0 * _ROUGH[1], _FINE[1])]).T / 2
# The density is followed until it has fallen by this power of e.
_FALL = 700
_GOAL, _MOST_HALVINGS, _MOST_PANELS = 1e-13, 60, 20_000
_SERVED, _ABANDONING, _WAITED, _LOST = range(4)


def _log_partial_exponential(y: np.ndarray, terms: float) -> np.ndarray:
    """log Σ yᵐ / m! over m < terms."""
    if math.isinf(terms):
        return y
    share = special.gammaincc(terms, y)
    found, is_far = y + np.log(np.maximum(share, 1e-280)), share < 1e-280
    # There the sum is its last term times a series that falls quickly.
    far, series, term, left = y[is_far], 1.0, np.ones(is_far.sum()), terms - 1
    while left and term.max(initial=0) > EPSILON / 1e3:
        term, left = term * left / far, left - 1
        series = series + term
    found[is_far] = special.xlogy(terms - 1, far) - special.gammaln(terms) + np.log(series)
    return found


class OfferedWait:
    """Shares of all arrivals, the mean time that one has `waited`, and their relative `error`."""

    def __init__(
        self, rate: float, mean: float, servers: int, places: float, patience: Time | None
    ) -> None:
        self._rate, self._drain, self._places, self._patience = (
            rate,
            servers / mean,
            places,
            patience,
        )
        marks = [landmarks(patience), np.zeros(1), self._panels_around(0)]
        marks += [self._panels_around(1)] * math.isfinite(places)
        edges = np.unique(np.concatenate(marks))
        edges = edges[edges <= np.concatenate(marks[2:]).max()]
        logs, self._total = self._logs(edges), 1.0
        free = log_inverse_loss(rate * mean, servers - 1) - math.log(rate)
        self._shift = max(logs.max(), free + math.log(rate))
        heavy = edges[logs.max(axis=0) > logs.max() - 5].max()
        # The exponents are differences of numbers this large.
        rounding = (
            32 * EPSILON * stiffness(patience) * (self._drain * heavy + logs.max() + servers + 16)
        )
        self._edges, panels, self.error = self._refined(edges, max(_GOAL, rounding))
        self.error += rounding
        sums, at_once = panels.sum(axis=1), np.exp(free - self._shift)
        self._total = at_once + sums[[_SERVED, _ABANDONING, _LOST]].sum()
        self.served, self.abandoning, self.waited, self.lost = sums / self._total
        self.at_once, self._panels = at_once / self._total, panels / self._total

    def _logs(self, x: np.ndarray, limited_mean: np.ndarray | None = None) -> np.ndarray:
        """Of the densities of those who are let in, and of those who find the queue full."""
        y = self._rate * (
            survival(self._patience, x).limited_mean if limited_mean is None else limited_mean
        )
        full = np.full(x.shape, -np.inf)
        if math.isfinite(self._places):
            full = special.xlogy(self._places, y) - special.gammaln(self._places + 1)
        return np.array([_log_partial_exponential(y, self._places), full]) - self._drain * x

    def _panels_around(self, row: int) -> np.ndarray:
        """Edges at the peak of one of the densities, and ever further from it."""
        steps = 2.0 ** np.arange(80) / (self._rate + self._drain)
        grid = np.append(0, steps)
        for _ in range(20):
            best = int((logs := self._logs(grid)[row]).argmax())
            low, high = max(best - 1, 0), min(best + 1, len(grid) - 1)
            if grid[high] - grid[low] < steps[0] or logs[best] - min(logs[low], logs[high]) < 0.1:
                break
            grid = np.linspace(grid[low], grid[high], 33)
        peak, top = grid[min(best, len(grid) - 1)], logs[best]
        count = int((self._logs(peak + steps)[row] > top - _FALL).sum()) + 1
        if count > len(steps):
            raise Unsolvable("the rates are too far apart for double precision")
        return np.concatenate([peak - steps[steps < peak], [peak], peak + steps[:count]])

    def _integrals(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """By kind, panel and rule."""
        x = lows[:, None] + np.outer(highs - lows, _NODES)
        ended, lasting, limited = survival(self._patience, x)
        let_in, full = np.exp(self._logs(x, limited) - self._shift) / self._total
        parts = np.array([let_in * lasting, let_in * ended, let_in * limited, full])
        return parts @ _WEIGHTS * (highs - lows)[:, None]

    def _refined(self, edges: np.ndarray, goal: float) -> tuple[np.ndarray, np.ndarray, float]:
        for _ in range(_MOST_HALVINGS):
            integrals = self._integrals(edges[:-1], edges[1:])
            panels = integrals[..., 1]
            gaps = np.abs(panels - integrals[..., 0]) / (panels.sum(axis=1, keepdims=True) + 1e-290)
            if not (is_rough := gaps.max(axis=0) > goal).any() or len(edges) > _MOST_PANELS:
                return edges, panels, float(gaps.sum(axis=1).max())
            edges = np.sort(np.append(edges, (edges[:-1] + edges[1:])[is_rough] / 2))
        raise Unsolvable("the distribution of the patience is too steep for its quadrature")

    def _up_to(self, x: np.ndarray) -> np.ndarray:
        x = np.minimum(x, self._edges[-1])
        panel = np.searchsorted(self._edges, x, "right") - 1
        before = np.pad(np.cumsum(self._panels, axis=1), [(0, 0), (1, 0)])[:, panel]
        return before + self._integrals(self._edges[panel], x)[..., 1]

    def served_within(self, x: np.ndarray) -> np.ndarray:
        return self._up_to(x)[_SERVED]

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Of the wait of those who are let in, which ends with their patience at the latest."""
        ended, lasting, _ = survival(self._patience, x)
        offered = self.at_once + self._up_to(x)[[_SERVED, _ABANDONING]].sum(axis=0)
        return ended + lasting * offered / (self.at_once + self.served + self.abandoning)
