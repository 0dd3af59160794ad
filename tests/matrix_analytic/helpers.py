import numpy as np

from pipeline._measures import MEASURES
from pipeline.models._kinds._queue import Queue
from pipeline.solvers._budget import Budget
from pipeline.solvers._capabilities import available_measures
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Curve, Request, Solver
from pipeline.solvers.matrix_analytic._solve import solve_queue

POISSON = {"kind": "poisson", "rate": 1}
BURSTY = {"kind": "mmpp", "rate": 1, "scv": 4, "correlation": 0.3}
AT = {"n": [0, 1, 2, 7, 40], "x": [0, 0.01, 0.5, 1, 3, 20, 500], "q": [0.05, 0.5, 0.99]}


def steady_measures(queue, method="matrix_analytic"):
    return {name for name in available_measures(queue, method) if not MEASURES[name].transient}


def solve(model, measures=None, tolerance=1e-6, **at):
    queue = Queue.model_validate(model)
    points = {name: np.array(values) for name, values in (AT | at).items()}
    measures = tuple(measures or sorted(steady_measures(queue)))
    request = Request(measures, points, Solver(tolerance=tolerance))
    problem = Problem(Curve(queue))
    return solve_queue(problem, problem.scales[0], request, Budget.of(request.solver))


def assert_accurate(estimate, name, tolerance=1e-6):
    allowed = tolerance * np.maximum(np.abs(estimate.values[name]), 1e-3)
    assert np.all(estimate.errors[name] <= allowed), (name, estimate.errors[name] / allowed)


def assert_covers(estimate, name, truth, slack=0.0, tolerance=1e-6):
    """The value meets the tolerance, and its error covers its distance from the truth."""
    assert_accurate(estimate, name, tolerance)
    miss = np.abs(estimate.values[name] - truth)
    assert np.all(miss <= estimate.errors[name] + slack), (name, miss, estimate.errors[name])


def assert_agree(first, second):
    for name in first.values.keys() & second.values.keys():
        assert_accurate(second, name)
        assert_covers(first, name, second.values[name], second.errors[name])


def as_msp(alpha, T):
    """A phase-type service as a service process, which the solver treats in another way."""
    alpha, T = np.array(alpha), np.array(T)
    return {"kind": "msp", "S0": T, "S1": np.outer(-T.sum(axis=1), alpha), "phi": alpha.tolist()}


def random_bmap(rng, spread=1.0):
    phases, largest = rng.integers(1, 5), rng.integers(1, 4)
    D = rng.random((largest + 1, phases, phases)) * 10 ** (-spread * rng.random((phases, 1)))
    D[1:] *= rng.random(D[1:].shape) < 0.5
    D[1, 0, 0] += 0.5
    if rng.random() < 0.5:
        D[1:] *= np.eye(phases)
        D[0] *= 10 ** (-spread * rng.random())
    np.fill_diagonal(D[0], 0)
    np.fill_diagonal(D[0], -D.sum(axis=(0, 2)))
    return {"kind": "bmap", "D": D.tolist()}


def random_phases(rng, spread=1.0):
    size = rng.integers(1, 4)
    T = rng.random((size, size)) * (rng.random((size, size)) < 0.5)
    np.fill_diagonal(T, 0)
    np.fill_diagonal(T, -T.sum(axis=1) - 0.1 - rng.random(size))
    T *= 10 ** (spread * rng.random((size, 1)))
    return {"alpha": rng.dirichlet(np.ones(size)).tolist(), "T": T.tolist()}
