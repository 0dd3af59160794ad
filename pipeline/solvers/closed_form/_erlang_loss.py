"""Erlang's loss system, whose numbers depend on the service through its mean alone.

P(n) is proportional to aⁿ / n! up to the number of servers. See Sevastyanov, "An Ergodic Theorem
for Markov Processes and Its Application to Telephone Systems with Refusals", 1957.
"""

from collections.abc import Set

import numpy as np

from pipeline._status import Evidence
from pipeline.models._operations._layout import Layout
from pipeline.models._shortcuts import Shortcut
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Request
from pipeline.solvers.closed_form._formula import EPSILON, Formulas, mean_measures

_MORE = {"total_variance", "p_empty", "total_pmf", "total_tail", "p_no_delay", "service_level"}


def _log_weights(work: float, servers: int) -> np.ndarray:
    """Of 0, 1, … busy servers, with 0 for the likeliest, so that those that count are accurate."""
    mode = min(int(work), servers)
    below = np.cumsum(np.log(np.arange(mode, 0, -1) / work))[::-1]
    return np.concatenate([below, [0], np.cumsum(np.log(work / np.arange(mode + 1, servers + 1)))])


def log_inverse_loss(work: float, servers: int) -> float:
    """-log B(servers, work)."""
    logs = _log_weights(work, servers)
    return float(np.log(np.exp(logs).sum()) - logs[-1])


class ErlangLoss(Formulas):
    name = "Erlang B"

    def measures(self, layout: Layout) -> Set[str]:
        holds = layout.model._allows(Shortcut.ERLANG) and layout.is_poisson
        holds = holds and getattr(layout.stations[0].service, "kind", "") != "msp"
        return mean_measures(layout) | _MORE if holds and layout.limits == layout.servers else set()

    def evaluate(self, layout: Layout, scale: float, request: Request, budget: Budget) -> Measured:
        rate, mean, servers = (
            scale * layout.external[0, 0],
            layout.means[0, 0],
            int(layout.servers[0]),
        )
        logs, numbers = _log_weights(rate * mean, servers), np.arange(servers + 1)
        pmf = np.exp(logs) / np.exp(logs).sum()
        admitted, busy = pmf[:-1].sum(), pmf @ numbers
        at = np.minimum(request.at.get("n", numbers[:0]), servers + 1)
        values = {
            **dict.fromkeys(("wait_mean", "p_abandon"), np.zeros(())),
            **dict.fromkeys(("queue_wait_mean", "p_blocked"), np.zeros(1)),
            "total_mean": busy,
            "total_variance": pmf @ (numbers - busy) ** 2,
            "queue_mean": busy[None],
            "sojourn_mean": mean,
            "utilization": busy[None] / servers,
            "throughput": rate * admitted[None],
            "p_loss": pmf[-1],
            "p_empty": pmf[0],
            "total_pmf": np.append(pmf, 0)[at],
            "total_tail": np.append(np.cumsum(pmf[::-1])[::-1], [0, 0])[at + 1],
            "p_no_delay": np.ones(()),
            "service_level": np.full(len(request.at.get("x", ())), admitted),
        }
        error = 16 * EPSILON * (servers + 750)
        return Measured(values, {k: error * v + 1e-300 for k, v in values.items()}, Evidence.BOUND)
