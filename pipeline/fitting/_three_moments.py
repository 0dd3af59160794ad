"""The acyclic phase-type distribution of least order with three given moments.

Bobbio, Horváth and Telek, "Matching Three Moments with Minimal Acyclic Phase Type Distributions"
(2005), show that two shapes suffice at order n. Both are j stages of mean a, followed with
probability p by k stages of mean s, where (j, k) is (1, n − 1) or (n − 1, 1).

Cumulants add, so taking j (a, a², 2a³) from the given ones leaves those of the second part, whose
moments are μ₁ = p k s, μ₂ = (k + 1) s μ₁ and μ₃ = (k + 2) s μ₂. Hence a is a root of the quartic

    (k + 1) μ₁ μ₃ = (k + 2) μ₂².
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from pipeline.models._components._distributions import Coxian


def has_moments(time: Coxian, moments: Sequence[float]) -> bool:
    return all(math.isclose(time.moment(k), m, rel_tol=1e-7) for k, m in enumerate(moments, 1))


def match_three_moments(moments: Sequence[float], max_phases: int) -> Coxian | None:
    """None if it takes more than `max_phases`. The mean should be near 1."""
    first, second, third = moments
    cumulants = first, second - first**2, third - 3 * first * second + 2 * first**3
    for order in range(max(2, math.floor(first**2 / cumulants[1])), max_phases + 1):
        for always, sometimes in ((1, order - 1), (order - 1, 1)):
            for time in _solutions(cumulants, always, sometimes):
                if has_moments(time, moments):
                    return time
    return None


def _solutions(cumulants: Sequence[float], j: int, k: int) -> list[Coxian]:
    a = Polynomial([0, 1])
    mean, variance, skew = (
        c - j * own for c, own in zip(cumulants, (a, a**2, 2 * a**3), strict=True)
    )
    second = variance + mean**2
    third = skew + 3 * mean * variance + mean**3
    quartic = (k + 1) * mean * third - (k + 2) * second**2
    # Terms that cancel leave rounding behind, which would throw the other roots off.
    roots = quartic.trim(1e-13 * np.abs(quartic.coef).max()).roots()
    found = []
    for root in sorted(roots[np.abs(roots.imag) < 1e-7].real, reverse=True):
        if min(root, mean(root), second(root)) > 1e-12:
            stage = second(root) / ((k + 1) * mean(root))
            probability = mean(root) / (k * stage)
            if probability <= 1 + 1e-9:
                proceed = (1.0,) * (j - 1) + (min(probability, 1.0),) + (1.0,) * (k - 1)
                found.append(Coxian(rates=(1 / root,) * j + (1 / stage,) * k, proceed=proceed))
    return found
