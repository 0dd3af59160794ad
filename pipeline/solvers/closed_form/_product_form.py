"""Means in open, closed and mixed networks of product form.

With Poisson arrivals, stations that share their servers or have infinitely many depend on their
services through the means alone. The others must serve in turn, with one exponential time for all.
See Baskett, Chandy, Muntz and Palacios, "Open, Closed, and Mixed Networks of Queues with Different
Classes of Customers", 1975. Open customers slow a server that closed ones use by their load.
"""

import math
from collections.abc import Set

import numpy as np

from pipeline.models._components._distributions import is_exponential
from pipeline.models._operations._layout import Layout
from pipeline.models._shortcuts import Shortcut
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers.closed_form._erlang_loss import log_inverse_loss
from pipeline.solvers.closed_form._formula import (
    EPSILON,
    Formulas,
    MeanValues,
    mean_measures,
    spare_share,
)

_SECONDS_A_TERM = 1e-8
_BYTES_A_POPULATION = 200


def has_product_form(layout: Layout) -> bool:
    if not (layout.model._allows(Shortcut.PRODUCT_FORM) and layout.is_poisson):
        return False
    is_closed = layout.populations > 0
    for queue, station in enumerate(layout.stations):
        comes = layout.is_visited[:, queue]
        if (
            1 < layout.servers[queue] < np.inf
            and comes[is_closed].any()
            and comes[~is_closed].any()
        ):
            return False
        if layout.is_delay[queue] or layout.is_sharing[queue] or not comes.any():
            continue
        services = (station._service_of(layout.classes[k]) for k in np.flatnonzero(comes))
        if not all(map(is_exponential, services)):
            return False
        if np.ptp(layout.means[comes, queue]) or np.ptp(layout.ranks[comes, queue]):
            return False
    return True


class ProductForm(Formulas):
    name = "product form"

    def measures(self, layout: Layout) -> Set[str]:
        return mean_measures(layout) if has_product_form(layout) else set()

    def seconds(self, layout: Layout) -> float:
        servers = layout.servers[layout.servers < layout.populations.sum()]
        passes = (servers + 2).sum() * (2 + math.log2(len(servers) + 1))
        terms = np.prod(layout.populations + 1.0) * (1 + np.count_nonzero(layout.populations))
        return 1e-3 + _SECONDS_A_TERM * float(terms * passes)

    def evaluate(self, layout: Layout, scale: float, request: Request, budget: Budget) -> Measured:
        flows, passes = scale * layout.offered, scale * layout.external.sum(axis=1)
        busy = flows * layout.means
        work, waiting = busy.sum(axis=0), np.zeros(layout.shape)
        spare = np.array([spare_share(load) for load in (work / layout.servers).tolist()])
        error = 64 * EPSILON * (len(work) + layout.servers[~layout.is_delay].sum()) / spare.min()
        closed_present = np.zeros(len(work))
        if (is_closed := layout.populations > 0).any():
            visits = layout.carried(1.0 * layout.at_entrance)[is_closed]
            demands = visits * layout.means[is_closed]
            passes[is_closed], waits, own = self._closed(layout, demands / spare, budget)
            flows[is_closed] = passes[is_closed, None] * visits
            waiting[is_closed] = (
                waits + passes[is_closed, None] * demands * (work / layout.servers) / spare
            )
            closed_present = (flows * layout.means + waiting)[is_closed].sum(axis=0)
            error = own + error * (layout.populations.sum() if work.any() else 1)
        for queue in np.flatnonzero((work > 0) & ~layout.is_delay).tolist():
            servers, idle = int(layout.servers[queue]), spare[queue]
            delayed = 1 / (1 + idle * np.expm1(log_inverse_loss(work[queue], servers)))
            waiting[:, queue] += busy[:, queue] * (delayed / servers + closed_present[queue]) / idle
        return MeanValues(flows, flows * layout.means, waiting, passes, error).measured(layout)

    def _closed(
        self, layout: Layout, demands: np.ndarray, budget: Budget
    ) -> tuple[np.ndarray, np.ndarray, float]:
        from pipeline.solvers.closed_form._convolution import Centre, ClosedNetwork

        populations = layout.populations[layout.populations > 0]
        count = float(np.prod(populations + 1.0))
        step = f"a convolution over {count:,.0f} populations"
        if reason := budget.refusal(step, self.seconds(layout), _BYTES_A_POPULATION * count):
            raise Unsolvable(reason)
        can_wait = layout.servers < populations @ (demands > 0)
        centres = [
            Centre(demands[:, q].copy(), int(layout.servers[q])) for q in np.flatnonzero(can_wait)
        ]
        network = ClosedNetwork(populations, demands[:, ~can_wait].sum(axis=1), budget)
        waiting = np.zeros(demands.shape)
        throughputs, waiting[:, can_wait], error = network.solve(centres)
        return throughputs, waiting, error
