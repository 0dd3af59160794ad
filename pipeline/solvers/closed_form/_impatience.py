"""The M/M/c/K+G queue, from the density of the wait that an arrival is offered.

With H(x) = E min(patience, x), and π the probability that c - 1 are present, that density is

    π λ exp(-c μ x) Σ_{m < K - c} (λ H(x))ᵐ / m!,

and the term m = K - c gives the probability of a full queue. Fewer than c are present as in
Erlang's loss system. See Baccelli and Hébuterne, "On Queues with Impatient Customers", 1981, and
Movaghar, "On Queueing with Customer Impatience until the Beginning of Service", 1998.
"""

import math
from collections.abc import Set

import numpy as np

from pipeline._status import Evidence
from pipeline.models._components._distributions import is_exponential, is_phase_type, phase_form
from pipeline.models._operations._layout import Layout
from pipeline.models._shortcuts import Shortcut
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Request
from pipeline.solvers.closed_form._formula import Formulas, mean_measures, spare_share
from pipeline.solvers.closed_form._quantiles import quantiles

_MORE = {"p_no_delay", "service_level", "wait_cdf", "wait_quantile"}
_MOST_PHASES = 40


class Impatience(Formulas):
    name = "M/M/c+G"

    def measures(self, layout: Layout) -> Set[str]:
        station = layout.stations[0]
        if not (layout.model._allows(Shortcut.ERLANG) and layout.is_poisson):
            return set()
        holds = is_exponential(station.service) and bool(layout.limits > layout.servers)
        if (patience := station.patience) is not None:
            holds = holds and not patience._can_be_zero()
            if is_phase_type(patience) and patience.kind != "erlang":
                holds = holds and len(phase_form(patience).T) <= _MOST_PHASES
        return mean_measures(layout) | _MORE if holds else set()

    def seconds(self, layout: Layout) -> float:
        return 3e-3

    def evaluate(self, layout: Layout, scale: float, request: Request, budget: Budget) -> Measured:
        from pipeline.solvers.closed_form._offered_wait import OfferedWait

        rate, mean, servers = (
            scale * layout.external[0, 0],
            layout.means[0, 0],
            int(layout.servers[0]),
        )
        patience, places = layout.stations[0].patience, layout.limits[0] - servers
        if patience is None and math.isinf(places):
            spare_share(rate * mean / servers)
        wait = OfferedWait(rate, mean, servers, places, patience)
        admitted, served = wait.at_once + wait.served + wait.abandoning, wait.at_once + wait.served
        present, delay = rate * (served * mean + wait.waited), wait.waited / admitted
        values = {
            "total_mean": present,
            "queue_mean": present[None],
            "sojourn_mean": present / rate / admitted,
            "wait_mean": delay,
            "queue_wait_mean": delay[None],
            "utilization": rate * served[None] * mean / servers,
            "throughput": rate * served[None],
            "p_loss": wait.lost,
            "p_abandon": wait.abandoning,
            "p_blocked": np.zeros(1),
            "p_no_delay": wait.at_once / admitted,
        }
        if "x" in request.at:
            values["service_level"] = wait.at_once + wait.served_within(request.at["x"])
            values["wait_cdf"] = wait.cdf(request.at["x"])
        errors = {name: 4 * wait.error * value + 1e-300 for name, value in values.items()}
        for name in errors.keys() & {"service_level", "wait_cdf"}:
            errors[name] += wait.error * 1e-3
        if "wait_quantile" in request.measures:
            found = quantiles(wait.cdf, request.at["q"], 4 * wait.error, delay)
            values["wait_quantile"], errors["wait_quantile"] = found
        return Measured(values, errors, Evidence.ESTIMATE)
