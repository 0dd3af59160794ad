"""A departure process, projected to a stream of low order.

The subspace holds 1, π and the leading balanced directions of both Gramians. The projection on it
is orthogonal in an inner product weighted by π. Balanced truncation proper needs half the order,
but its oblique projection often gives unstable streams.

A very fast server sees only the shortest times of a stream, and a saturated one only the longest.
Neither weighs much in a Gramian, so several ranks in turn can miss them alike. With N = D − λ I,
the subspace therefore also holds N 1, π N and Q⁻¹ N 1. That matches moments at both ends, as in
Grimme, "Krylov Projection Methods for Model Reduction", 1997.
"""

import math

import numpy as np
import scipy.linalg

from pipeline.solvers.departure_reduction._first_passage import Breakdown
from pipeline.solvers.departure_reduction._gramians import gramian_factor
from pipeline.solvers.departure_reduction._qbd import Qbd
from pipeline.solvers.departure_reduction._resolution import Resolution
from pipeline.solvers.departure_reduction._resolvent import Resolvent
from pipeline.solvers.departure_reduction._space import Space
from pipeline.solvers.departure_reduction._stationary import Stationary
from pipeline.solvers.departure_reduction._stream import Stream

_LEAST_HANKEL_VALUE = 1e-14
# The shift that stands for 0, over the lowest of the Gramians'.
_NEARLY_ZERO = 0.01
_DEPENDENT = 1e-12
_MATCHED = 3  # of the rank goes to columns that are not balanced directions


def reduced_departures(qbd: Qbd, pi: Stationary, resolution: Resolution) -> Stream:
    space = Space(qbd, pi, resolution.multiplicity)
    rate = (space.pi.T @ space.departures(space.one)).item()
    if not rate > 0:
        raise Breakdown
    # Not from a reduced stream's own modes: a spurious slow one would draw the shifts after it,
    # and grow from queue to queue.
    relaxation = min(qbd.stream.relaxation, qbd.slowest_service, rate * space.relaxation)
    shifts = _shifts(relaxation, max(rate, 0.7 * qbd.fastest_departure), resolution)
    resolvents = [Resolvent(space, shift) for shift in shifts]
    future, past = (gramian_factor(space, resolvents, rate, resolution, s) for s in (False, True))
    u, hankel, vt = np.linalg.svd(past.T @ future, full_matrices=False)
    kept = min(resolution.rank - _MATCHED, int(np.count_nonzero(hankel > _LEAST_HANKEL_VALUE)))
    right = space.weighted(np.hstack([*_matched(space, rate, False), future @ vt[:kept].T]), False)
    left = space.weighted(np.hstack([*_matched(space, rate, True), past @ u[:, :kept]]), True)
    columns = np.stack([right, left], axis=2).reshape(len(right), -1)
    columns = np.insert(columns, 4, _long_run(space, rate, _NEARLY_ZERO * shifts[-1]), axis=1)
    stream = _projected(space, _orthonormal(columns), relaxation)
    return stream._replace(neglected=stream.neglected + float(hankel[kept:].sum()))


def _matched(space: Space, rate: float, left: bool) -> tuple[np.ndarray, np.ndarray]:
    """1 and N 1, or π and π N."""
    start = space.pi if left else space.one
    return start, space.departures(start, left) - rate * start


def _long_run(space: Space, rate: float, shift: float) -> np.ndarray:
    """Q⁻¹ N 1, weighted. Its like for π would make long lines of equal loads unstable."""
    excess = Resolvent(space, shift)(_matched(space, rate, False)[1], False)
    return space.weighted(excess - space.one * (space.pi.T @ excess), False)[:, 0]


def _shifts(slowest: float, fastest: float, resolution: Resolution) -> list[float]:
    """Between these rates, and the further beyond them the higher the rank."""
    lowest, highest = 10 * slowest / resolution.rank, fastest * (resolution.rank / 6) ** 0.25
    steps = max(1, math.ceil(math.log(highest / lowest, resolution.shift_ratio)))
    return np.geomspace(highest, lowest, 1 + steps).tolist()


def _projected(space: Space, basis: np.ndarray, relaxation: float) -> Stream:
    right, left = space.unweighted(basis, False), space.unweighted(basis, True).T
    rows, columns = _centred(left @ space.one[:, 0], space.pi[:, 0] @ right)
    generator = rows @ (left @ space.generator(right)) @ columns
    generator[0] = generator[:, 0] = 0
    D1 = rows @ (left @ space.departures(right)) @ columns
    alpha = one = np.eye(len(D1))[0]
    # The generator's eigenvalue 0 is moved out of the way.
    deflated = generator - np.abs(D1).max() * np.outer(one, alpha)
    neglected = 0.0
    if np.linalg.eigvals(deflated).real.max() >= 0:
        damping, neglected = _damping(deflated, alpha @ D1, D1 @ one)
        generator, neglected = generator - damping, neglected / (alpha @ D1 @ one)
    if not np.linalg.eigvals(generator - D1).real.max() < 0:
        raise Breakdown
    return Stream(generator - D1, {1: D1}, alpha, one, relaxation, True, neglected)


def _centred(one: np.ndarray, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A change of coordinates, inverse first, to the constant 1 and vectors of mean zero.

    Under π these are orthogonal. Under the weights they are only nearly so, and the gap would grow
    geometrically from queue to queue.
    """
    centred = np.linalg.norm(one) * np.linalg.qr(alpha[:, None], mode="complete")[0][:, 1:]
    columns = np.column_stack([one, centred])
    return np.linalg.inv(columns), columns


def _damping(
    generator: np.ndarray, row: np.ndarray, column: np.ndarray
) -> tuple[np.ndarray, float]:
    """What to subtract so that the growing modes decay, and their part in row Q⁻¹ column.

    The inner product knows the probability of each level, but not how the arrivals' phase depends
    on it. So after bursty arrivals, a few faint modes can come out growing.
    """
    modes, right = np.linalg.eig(generator)
    grows = modes.real >= 0
    modes, right, left = modes[grows], right[:, grows], np.linalg.inv(right)[grows]
    parts = np.abs((row @ right) * (left @ column) / modes)
    return (right * (modes.real + np.abs(modes)) @ left).real, float(parts.sum())


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of their span in the same order, without the columns that add only rounding."""
    sizes = np.linalg.norm(columns, axis=0)
    columns = columns[:, sizes > 0] / sizes[sizes > 0]
    basis, triangle = scipy.linalg.qr(columns, mode="economic", check_finite=False)
    is_new = np.abs(triangle.diagonal()) > _DEPENDENT
    if is_new.all():
        return np.ascontiguousarray(basis)
    # An arbitrary direction has entered the basis, so the later columns are judged without it.
    return _orthonormal(np.delete(columns, is_new.argmin(), axis=1))
