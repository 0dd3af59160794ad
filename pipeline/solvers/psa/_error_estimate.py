"""From a recursion's series to measures, with errors from how far its readings disagree."""

import numpy as np

from pipeline.solvers._formulas import Measuring
from pipeline.solvers.psa._approximants import OTHERS, OUTLIER_SHARE, Series, read
from pipeline.solvers.psa._recursion import Recursion

SAFETY = 5.0
ROUNDING = 1e-12
_STIFF = 100.0
_SHORT_SPELL = 2.0
_SLACK = 0.15


def evaluate(
    recursion: Recursion, measuring: Measuring, gammas: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The measures and their errors at each γ."""
    table, G = recursion.table, recursion.G
    series = Series(
        recursion.coefficients,
        recursion.sizes,
        recursion.norms,
        pole=(G + recursion.scale / recursion.dynamics.critical_scale()) / (1 + G),
        pole_orders=table.poles,
        bin_levels=table.bin_levels,
    )
    thetas = (1 + G) * gammas / (1 + G * gammas)
    readings = read(series, thetas, recursion.sight, G)
    slopes = None
    if measuring.derivatives:
        by_theta = read(series.derivative(), thetas, recursion.sight, G)
        by_gamma = by_theta * ((1 + G) / (1 + G * gammas) ** 2)[:, None, None]
        # Being a term shorter, the derivative may have a reading or three fewer.
        count = min(readings.shape[1], by_gamma.shape[1])
        kept = np.r_[:OTHERS, OTHERS - count : 0]
        readings, slopes = readings[:, kept], (recursion.scale, table.by_name(by_gamma[:, kept]))
    scales = (recursion.scale * gammas[:, None]).repeat(readings.shape[1], axis=1)
    rank = -1 - int(OUTLIER_SHARE * (readings.shape[1] - OTHERS))
    astray = _may_be_astray(recursion, gammas, thetas)
    rounding = shared_rounding(recursion)
    values, errors = {}, {}
    for name, found in measuring(scales, table.by_name(readings), slopes).items():
        values[name] = found[:, 0]
        apart = np.abs(found - found[:, :1])
        error = SAFETY * (
            apart[:, :OTHERS].max(axis=1) + np.sort(apart[:, OTHERS:], axis=1)[:, rank]
        )
        errors[name] = error + rounding * np.abs(values[name])
        errors[name][astray] = np.inf
    return values, errors


def shared_rounding(recursion: Recursion) -> float:
    """The relative error that all readings have alike, and that no order removes."""
    return ROUNDING * max(1, recursion.stiffness / _STIFF)


def _may_be_astray(recursion: Recursion, gammas: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Where Padé values may agree, to many digits, on the wrong branch of the function.

    Arrival or service phases that overload a queue for a while put branch points close to the
    real axis, before γ, and the approximants then continue the formula for phases that never
    change. So the series must have outlasted such a spell, which the mapping draws out over more
    orders, and must converge at θ.
    """
    spells = recursion.dynamics.burstiness(recursion.scale * gammas)
    bursty = spells > _SHORT_SPELL
    if not bursty.any():
        return bursty
    order, width = recursion.order, max(2, recursion.order // 8)
    terms = recursion.norms * thetas[:, None] ** np.arange(order + 1)
    earlier, latest = terms[:, order // 2 :][:, :width], terms[:, -width:]
    # The branch points of short spells lie well off the axis, and may be a little nearer than θ.
    slack = _SLACK * (recursion.transformation == "load") * (spells < 4 * _SHORT_SPELL)
    growth = 1 + slack / (1 + recursion.G * gammas)
    allowed = earlier.max(axis=1) * growth ** (order - order // 2 - width)
    falling = latest.max(axis=1) < np.maximum(allowed, 1e-13)
    return bursty & ~(falling & (order > 2 * spells * (1 + recursion.G)))


def credible(value: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Readings that share no digit say nothing of how far off they all are."""
    return np.where(error < 0.5 * np.maximum(np.abs(value), 1), error, np.inf)
