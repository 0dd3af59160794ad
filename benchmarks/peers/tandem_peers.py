"""The mean number in the Erlang-2 tandem (means 1, then 4) by tools other than Storm."""

import contextlib
import io
import warnings

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve


def by_scipy(load: float, fast_cap: int, slow_cap: int | None = None) -> float:
    """A sparse LU solve; one cap bounds the total. States count the stages of work left."""
    a, b = np.indices((2 * fast_cap + 1, 2 * (slow_cap or fast_cap) + 1))
    customers = (a + 1) // 2 + (b + 1) // 2
    kept = customers <= fast_cap + (slow_cap or 0)
    index = np.full(np.add(kept.shape, 2), -1)
    a, b, customers = a[kept], b[kept], customers[kept]
    here = index[a, b] = np.arange(len(a))
    passed_on = index[a - 1, b + 2 * (a % 2)]
    targets = np.r_[
        index[a + 2, b], np.where(passed_on < 0, index[a - 1, b], passed_on), index[a, b - 1]
    ]
    rates = np.repeat([load / 4, 2, 0.5], len(a))
    possible = targets >= 0
    inflow = sparse.csc_array(
        (rates[possible], (targets[possible], np.tile(here, 3)[possible])), (len(a), len(a))
    )
    system = sparse.csc_array(sparse.diags_array(inflow.sum(axis=0)) - inflow)
    weights = spsolve(system[1:, 1:], inflow[1:, [0]].toarray())
    return float(weights @ customers[1:] / (1 + weights.sum()))


def by_most_queue(load: float, fast_cap: int) -> float:
    """The level is the slow queue's length; the phase is the fast queue's work, and a stage."""
    from most_queue.theory.matrix.qbd import QBDSolver

    work = np.arange(2 * fast_cap + 1)
    served = 2 * np.eye(len(work), k=-1)
    passed_on = served * (work % 2)[:, None]
    fast = load / 4 * np.eye(len(work), k=2) + served
    fast = fast - np.diag(fast.sum(axis=1)) - passed_on
    same, start, end = np.eye(len(work)), np.array([[1.0, 0]]), np.array([[0], [0.5]])
    solver = QBDSolver(
        a0=np.kron(passed_on, np.eye(2)),
        a1=np.kron(fast, np.eye(2)) + np.kron(same, [[-0.5, 0.5], [0, -0.5]]),
        a2=np.kron(same, end @ start),
        b00=fast,
        b01=np.kron(passed_on, start),
        b10=np.kron(same, end),
        tol=1e-9,
    )
    solver.solve()
    levels = np.linalg.inv(np.eye(len(solver.r)) - solver.r)
    busy, at_fast = solver.pi1 @ levels, (work + 1) // 2
    return float((busy @ levels).sum() + solver.pi0 @ at_fast + busy @ np.repeat(at_fast, 2))


def by_line(load: float, solver: str, **options: object) -> float:
    """One of line-solver's native Python solvers."""
    import line_solver as line

    model = line.Network("tandem")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    fast, slow = (line.Queue(model, name, line.SchedStrategy.FCFS) for name in ("fast", "slow"))
    customers = line.OpenClass(model, "customers")
    source.setArrival(customers, line.Exp(load / 4))
    fast.setService(customers, line.Erlang(2, 2))
    slow.setService(customers, line.Erlang(0.5, 2))
    model.link(line.Network.serialRouting(source, fast, slow, sink))
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        solved = getattr(line, f"Solver{solver}")(model, lang="python", verbose=False, **options)
        return float(solved.getAvgQLen().sum())


def by_ciw(load: float, runs: int = 10, horizon: float = 50_000) -> tuple[float, float]:
    """The mean over independent runs, by Little's law, and its 95% half-width."""
    import ciw

    means = []
    for seed in range(runs):
        ciw.seed(seed)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(load / 4), None],
            service_distributions=[ciw.dists.Gamma(2, 0.5), ciw.dists.Gamma(2, 2)],
            routing=[[0.0, 1.0], [0.0, 0.0]],
            number_of_servers=[1, 1],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(horizon)
        visits = [v for v in simulation.get_all_records() if v.arrival_date > horizon / 20]
        means.append(sum(v.exit_date - v.arrival_date for v in visits) / (0.95 * horizon))
    return float(np.mean(means)), float(stats.t.ppf(0.975, runs - 1) * stats.sem(means))
