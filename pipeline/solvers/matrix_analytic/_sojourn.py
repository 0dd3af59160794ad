"""The time in the system, as a wait and then an independent service.

With p the share of customers who get the first service F, none of whom waits, its transform is
(W(s) - p) S(s) + p F(s).
"""

import numpy as np

from pipeline.solvers.matrix_analytic._bmap_g_1._service_transforms import ServiceTransform
from pipeline.solvers.matrix_analytic._laplace._bromwich import BromwichContour
from pipeline.solvers.matrix_analytic._laplace._discontinuities import (
    Discontinuities,
    combined,
    product,
)
from pipeline.solvers.matrix_analytic._laplace._inversion import OSCILLATING_BATCHES, Wait


def with_service(wait: Wait, service: ServiceTransform, first: ServiceTransform, p: float) -> Wait:
    def moments() -> tuple[float, float]:
        mean, square = wait.moments()
        own = [(1 - p) * service.moments[k] + p * first.moments[k] for k in (1, 2)]
        return mean + own[0], square + 2 * mean * service.mean + own[1]

    def complement(contour: BromwichContour) -> np.ndarray:
        waiting, ordinary = wait.complement(contour), service.complement(contour)
        opening = ordinary if first is service else first.complement(contour)
        return waiting + (1 - waiting - p) * ordinary + p * opening

    def discontinuities() -> Discontinuities:
        others = combined([1, -p], [wait.discontinuities(), Discontinuities.at_zero(1)])
        return combined([1, p], [product(others, service.discontinuities), first.discontinuities])

    return Wait(
        zero=(wait.zero - p) * service.zero + p * first.zero,
        moments=moments,
        complement=complement,
        discontinuities=discontinuities,
        shortest_period=min(wait.shortest_period, service.shortest_period, first.shortest_period),
        oscillates_until=max(
            wait.oscillates_until, OSCILLATING_BATCHES * max(service.longest, first.longest)
        ),
    )
