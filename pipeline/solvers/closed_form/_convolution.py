"""Normalising constants of closed product-form networks, by a convolution that never subtracts.

Let (Y g)(n) = Σᵣ Dᵣ g(n - eᵣ) for a station's demands D by class. A station of c servers turns the
constants g of the others into φ(Y) g, with

    φ(y) = Σ_{k<c} yᵏ / k! + (yᶜ / c!) / (1 - y / c),

and the mean number of class r who wait there is Dᵣ [(Yᶜ / c! c) (1 - Y / c)⁻² g](N - eᵣ) / G(N).
All terms are positive, so unlike mean value analysis with several servers this is stable. Each
number has an exponent of its own, so none overflows. See Buzen, "Computational Algorithms for
Closed Queueing Networks with Exponential Servers", 1973, and Reiser and Kobayashi, "Queuing
Networks with Multiple Closed Chains", 1975.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline._jit import kernel
from pipeline.solvers._budget import Budget
from pipeline.solvers.closed_form._formula import EPSILON

_OF_ZERO = -(2**40)


class Wide(NamedTuple):
    """mantissa × 2^exponent, over the populations in row-major order."""

    mantissa: np.ndarray
    exponent: np.ndarray


class Centre(NamedTuple):
    demands: np.ndarray
    servers: int


@kernel
def _step(base: Wide, source: Wide, out: Wide, sizes: np.ndarray, weights: np.ndarray) -> None:
    """out = base + Σᵣ weights[r] × source at one fewer of class r. `source` may be `out`."""
    counts = np.zeros(len(sizes), np.int64)
    for place in range(len(out.mantissa)):
        total, exponent, stride = base.mantissa[place], base.exponent[place], 1
        for index in range(len(sizes) - 1, -1, -1):
            if counts[index] and weights[index]:
                term = weights[index] * source.mantissa[place - stride]
                gap = source.exponent[place - stride] - exponent
                if gap > 0:
                    total, exponent = math.ldexp(total, -min(gap, 2000)) + term, exponent + gap
                else:
                    total += math.ldexp(term, max(gap, -2000))
            stride *= sizes[index]
        out.mantissa[place], shift = math.frexp(total)
        out.exponent[place] = exponent + shift if total else _OF_ZERO
        for index in range(len(sizes) - 1, -1, -1):
            counts[index] += 1
            if counts[index] < sizes[index]:
                break
            counts[index] = 0


class ClosedNetwork:
    """`delays` are the classes' demands at the stations where nobody waits."""

    def __init__(self, populations: np.ndarray, delays: np.ndarray, budget: Budget) -> None:
        self._sizes, self._budget = populations.astype(np.int64) + 1, budget
        count = int(self._sizes.prod())
        self._zero = Wide(np.zeros(count), np.full(count, _OF_ZERO))
        self._one_fewer = count - 1 - count // np.cumprod(self._sizes)
        parts = [
            (special.xlogy(n, z), special.gammaln(n + 1))
            for n, z in zip(map(np.arange, self._sizes), delays, strict=True)
        ]
        logs = reduce(np.add.outer, [power - factorial for power, factorial in parts]).ravel()
        exponent = np.floor(np.maximum(logs / math.log(2), _OF_ZERO))
        self._delays = Wide(np.exp2(logs / math.log(2) - exponent), exponent.astype(np.int64))
        self._largest_log = sum(np.abs(p[np.isfinite(p)]).max() for pair in parts for p in pair)

    def solve(self, centres: Sequence[Centre]) -> tuple[np.ndarray, np.ndarray, float]:
        """The throughputs, the numbers who wait by class and centre, and their relative error."""
        whole = reduce(self._with, centres, self._delays)

        def at_one_fewer(g: Wide) -> np.ndarray:
            gaps = np.clip(g.exponent[self._one_fewer] - whole.exponent[-1], -2000, 2000)
            return np.ldexp(g.mantissa[self._one_fewer] / whole.mantissa[-1], gaps.astype(np.int32))

        waiting = np.zeros((len(self._sizes), len(centres)))
        for index, others in enumerate(self._without_each(self._delays, centres)):
            waiting[:, index] = centres[index].demands * at_one_fewer(
                self._waits(others, centres[index])
            )
        steps = (len(self._sizes) + 2) * (self._sizes.sum() + sum(c.servers for c in centres))
        return at_one_fewer(whole), waiting, 8 * EPSILON * (self._largest_log + steps)

    def _without_each(self, g: Wide, centres: Sequence[Centre]) -> Iterator[Wide]:
        if len(centres) < 2:
            yield from [g] * len(centres)
            return
        first, second = centres[: len(centres) // 2], centres[len(centres) // 2 :]
        yield from self._without_each(reduce(self._with, second, g), first)
        yield from self._without_each(reduce(self._with, first, g), second)

    def _stepped(self, base: Wide, source: Wide | None, weights: np.ndarray) -> Wide:
        """base + Y source or, with no source, (1 - Y)⁻¹ base."""
        self._budget.check_time()
        out = Wide(np.empty_like(base.mantissa), np.empty_like(base.exponent))
        _step(base, source or out, out, self._sizes, weights)
        return out

    def _with(self, g: Wide, centre: Centre) -> Wide:
        result = self._stepped(g, None, centre.demands / centre.servers)
        for busy in range(centre.servers - 1, 0, -1):
            result = self._stepped(g, result, centre.demands / busy)
        return result

    def _waits(self, g: Wide, centre: Centre) -> Wide:
        for busy in range(1, centre.servers + 1):
            g = self._stepped(self._zero, g, centre.demands / busy)
        for _ in range(2):
            g = self._stepped(g, None, centre.demands / centre.servers)
        return g._replace(mantissa=g.mantissa / centre.servers)
