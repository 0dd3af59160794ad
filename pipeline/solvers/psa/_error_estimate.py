"""Measures from a recursion's series, with errors from the spread of their Padé approximants.

If v₀ is the measure by the best approximant and vᵢ by the others, the error is

    SAFETY · (a high quantile of |vᵢ - v₀|, plus the bound on any unextrapolated remainder),

plus rounding. It is an estimate, whose constants `benchmarks.calibration` checks. On where Padé
approximants converge, see Baker and Graves-Morris, "Padé Approximants", 1996.
"""

import numpy as np

from pipeline.solvers._formulas import Measuring
from pipeline.solvers.psa._approximants import OTHERS, OUTLIER_SHARE, PowerSeries, approximants_at
from pipeline.solvers.psa._recursion import Recursion

SAFETY = 5.0
ROUNDING = 1e-12
_STIFF = 100.0
_SHORT_OVERLOAD = 2.0
_SLACK = 0.15


def evaluate(
    recursion: Recursion, measuring: Measuring, gammas: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The measures and their errors at each γ."""
    table, G = recursion.table, recursion.G
    series = PowerSeries(
        recursion.coefficients,
        recursion.sizes,
        recursion.norms,
        pole=(G + recursion.scale / recursion.critical_scale) / (1 + G),
        pole_multiplicities=table.poles,
        bin_levels=table.bin_levels,
    )
    thetas = (1 + G) * gammas / (1 + G * gammas)
    approximants = approximants_at(series, thetas, recursion.minimum_order, G)
    slopes = None
    if measuring.derivatives:
        by_theta = approximants_at(series.derivative(), thetas, recursion.minimum_order, G)
        by_gamma = by_theta * ((1 + G) / (1 + G * gammas) ** 2)[:, None, None]
        # Being a term shorter, the derivative may have up to three approximants fewer.
        count = min(approximants.shape[1], by_gamma.shape[1])
        kept = np.r_[:OTHERS, OTHERS - count : 0]
        approximants, slopes = (
            approximants[:, kept],
            (recursion.scale, table.by_name(by_gamma[:, kept])),
        )
    scales = (recursion.scale * gammas[:, None]).repeat(approximants.shape[1], axis=1)
    rank = -1 - int(OUTLIER_SHARE * (approximants.shape[1] - OTHERS))
    past_branch_point = _may_be_past_branch_point(recursion, gammas, thetas)
    rounding = shared_rounding(recursion)
    values, errors = {}, {}
    for name, found in measuring(scales, table.by_name(approximants), slopes).items():
        values[name] = found[:, 0]
        apart = np.abs(found - found[:, :1])
        error = SAFETY * (
            apart[:, :OTHERS].max(axis=1) + np.sort(apart[:, OTHERS:], axis=1)[:, rank]
        )
        errors[name] = error + rounding * np.abs(values[name])
        errors[name][past_branch_point] = np.inf
    return values, errors


def shared_rounding(recursion: Recursion) -> float:
    """The relative error that all approximants have alike, and that no order removes."""
    return ROUNDING * max(1, recursion.stiffness / _STIFF)


def _may_be_past_branch_point(
    recursion: Recursion, gammas: np.ndarray, thetas: np.ndarray
) -> np.ndarray:
    """Where Padé values may agree, to many digits, on the wrong branch of the function.

    Arrival or service phases that overload a queue for a while put branch points close to the
    real axis, before γ, and the approximants then continue the formula for phases that never
    change. So the series must have outlasted such an overload period, which the mapping draws out
    over more orders, and must converge at θ.
    """
    batches = recursion.structure.overload_batches(recursion.scale * gammas)
    bursty = batches > _SHORT_OVERLOAD
    if not bursty.any():
        return bursty
    order, width = recursion.order, max(2, recursion.order // 8)
    terms = recursion.norms * thetas[:, None] ** np.arange(order + 1)
    earlier, latest = terms[:, order // 2 :][:, :width], terms[:, -width:]
    # The branch points of short periods lie well off the axis, and may be a little nearer than θ.
    slack = _SLACK * (recursion.transformation == "load") * (batches < 4 * _SHORT_OVERLOAD)
    growth = 1 + slack / (1 + recursion.G * gammas)
    allowed = earlier.max(axis=1) * growth ** (order - order // 2 - width)
    falling = latest.max(axis=1) < np.maximum(allowed, 1e-13)
    return bursty & ~(falling & (order > 2 * batches * (1 + recursion.G)))


def credible(value: np.ndarray, error: np.ndarray, unit: float) -> np.ndarray:
    """Approximants that share no digit say nothing of how far off they all are."""
    return np.where(error < 0.5 * np.maximum(np.abs(value), unit), error, np.inf)
