"""Mean waits at one server with Poisson arrivals, by the mean residual work.

With R the residual work that an arrival finds in service or on vacation, and σ the load of a class
and those above it, the wait is R / ((1 - σ) (1 - σ′)), where σ′ leaves the class's own line out.
See Cobham, "Priority Assignment in Waiting Line Problems", 1954, and Takagi, "Queueing Analysis",
volume 1, 1991. Repairs after exponential working times count as part of the service, as in Gaver,
"A Waiting Line with Interrupted Service, Including Priorities", 1962.
"""

from collections.abc import Set
from typing import Any

import numpy as np

from pipeline.models._components._distributions import is_exponential
from pipeline.models._operations._layout import Layout
from pipeline.models._shortcuts import Shortcut
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Request
from pipeline.solvers.closed_form._formula import (
    EPSILON,
    Formulas,
    MeanValues,
    mean_measures,
    spare_share,
)


class OneServer(Formulas):
    name = "M/G/1"

    def measures(self, layout: Layout) -> Set[str]:
        if not layout.model._allows(Shortcut.ONE_SERVER):
            return set()
        station, breakdowns = layout.stations[0], layout.stations[0].breakdowns
        holds = layout.is_poisson and not (layout.populations.any() or layout.is_sharing[0])
        holds &= getattr(station.service, "kind", "") != "msp"
        if breakdowns is not None:
            holds &= is_exponential(breakdowns.up) and breakdowns.when == "working"
            holds &= not station._preempts
        return mean_measures(layout) if holds else set()

    def evaluate(self, layout: Layout, scale: float, request: Request, budget: Budget) -> Measured:
        station, rates, ranks = (
            layout.stations[0],
            scale * layout.external[:, 0],
            layout.ranks[:, 0],
        )
        services: list[Any] = [station._service_of(name) for name in layout.classes]
        means, squares = (np.array([time.moment(k) for time in services]) for k in (1, 2))
        if (breakdowns := station.breakdowns) is not None:
            failures, stretch = means / breakdowns.up.moment(1), 1 / breakdowns._availability()
            means, squares = (
                stretch * means,
                stretch**2 * squares + failures * breakdowns.down.moment(2),
            )
        loads, spare = rates * means, spare_share(rates @ means)
        ahead, with_own = ranks < ranks[:, None], ranks <= ranks[:, None]
        residual = (with_own | (not station._preempts)) @ (rates * squares) / 2
        if station.vacation is not None:
            residual += spare * station.vacation.moment(2) / station.vacation.moment(1) / 2
        waits = residual / (1 - with_own @ loads) / (1 - ahead @ loads)
        if station._preempts:
            waits += means * (ahead @ loads) / (1 - ahead @ loads)
        flows, held, waiting = np.array([rates, loads, rates * waits])[..., None]
        return MeanValues(flows, held, waiting, rates, 64 * EPSILON / spare).measured(layout)
