"""The time through an open network of exponential single servers in which nobody can overtake.

Where at most one path leads from any queue to any other, a customer's stays are independent and
exponential, each with the rate μ - λ. So the whole is phase-type. See Reich, "Waiting Times When
Queues Are in Tandem", 1957, and Walrand and Varaiya, "Sojourn Times and the Overtaking Condition in
Jacksonian Networks", 1980.
"""

from collections.abc import Set

import numpy as np

from pipeline._status import Evidence
from pipeline.models._operations._layout import Layout
from pipeline.solvers._budget import Budget
from pipeline.solvers._exponentials import exponentials
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Request
from pipeline.solvers.closed_form._formula import EPSILON, Formulas, spare_share
from pipeline.solvers.closed_form._product_form import has_product_form
from pipeline.solvers.closed_form._quantiles import quantiles


class TreeSojourn(Formulas):
    name = "independent stays"

    def measures(self, layout: Layout) -> Set[str]:
        is_plain = len(layout.classes) == 1 and not (
            layout.populations.any() or layout.is_sharing.any()
        )
        if not (is_plain and (layout.servers == 1).all() and has_product_form(layout)):
            return set()
        paths = step = np.eye(len(layout.names))
        for _ in layout.names:
            paths = paths + (step := step @ layout.links[0])
        return {"sojourn_cdf", "sojourn_quantile"} if paths.max() == 1 else set()

    def evaluate(self, layout: Layout, scale: float, request: Request, budget: Budget) -> Measured:
        loads, count = scale * layout.offered[0] * layout.means[0], len(layout.names)
        spare = np.array(list(map(spare_share, loads.tolist())))
        rates = spare / layout.means[0] * layout.is_visited[0]
        generator = np.zeros((count + 1, count + 1))
        generator[:count] = rates[:, None] * np.column_stack([layout.routes[0], layout.leaving[0]])
        generator[range(count), range(count)] = -rates
        start = np.append(layout.external[0], 0) / layout.external.sum()
        mean = float(loads @ (1 / spare) / scale / layout.external.sum())
        slowest = rates[layout.is_visited[0]].min()
        # Squaring doubles the rounding errors, and the rates themselves are rounded.
        error = 64 * EPSILON * count * (rates.max() / slowest + 1 / spare.min())

        def cdf(x: np.ndarray) -> np.ndarray:
            return start @ exponentials(generator, np.minimum(x, 1e3 / slowest))[..., -1].T

        values, errors = {}, {}
        if "sojourn_cdf" in request.measures:
            values["sojourn_cdf"] = cdf(request.at["x"])
            errors["sojourn_cdf"] = np.full(len(request.at["x"]), error)
        if "sojourn_quantile" in request.measures:
            found = quantiles(cdf, request.at["q"], error, mean)
            values["sojourn_quantile"], errors["sojourn_quantile"] = found
        return Measured(values, errors, Evidence.ESTIMATE)
