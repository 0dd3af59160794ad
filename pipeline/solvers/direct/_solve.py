"""The direct method: solve a truncated chain, and raise its caps until the answer settles."""

import time
from typing import NamedTuple

import numpy as np

from pipeline.chains._chain import Chain, build_chain
from pipeline.chains._generator import transition_rates
from pipeline.chains._rewards import RewardTable
from pipeline.models._dynamics import Dynamics, Stability, TooLarge
from pipeline.solvers._measuring import Measuring
from pipeline.solvers._request import Estimate, Request, Unsolvable
from pipeline.solvers._tally import Budget, Tally
from pipeline.solvers.direct._stationary import stationary_vectors

SAFETY = 3.0
ROUNDING = 1e-13
# Past this share of probability at the cut, the answer says nothing of the real chain.
_UNSETTLED = 0.05
_BYTES_A_RATE = 64
_BYTES_A_STATE = 200


class _Solution(NamedTuple):
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]  # of the linear solve
    masses: np.ndarray  # by cell
    cut_mass: float  # of the cells from which the truncation withholds a move
    whole: bool


def solve_directly(
    dynamics: Dynamics, scale: float, point: int, request: Request, tally: Tally, budget: Budget
) -> None:
    """Offer answers for one point."""
    measuring = Measuring(dynamics, tally.values)
    caps, previous, seconds_a_state = dynamics.first_caps(scale), None, 0.0
    doubtful = dynamics.stability(scale) is Stability.UNKNOWN
    try:
        while True:
            began = time.thread_time()
            chain = build_chain(dynamics, dynamics.cells_within(caps))
            step = f"a truncation of {chain.size:,} states"
            if reason := budget.refusal(step, seconds_a_state * chain.size, _bytes(chain)):
                raise Unsolvable(reason)
            solution = _solve(dynamics, chain, scale, measuring, request, budget)
            if doubtful and dynamics.overloaded(chain.cells, solution.masses):
                tally.unstable[point] = True
                return
            errors = _with_truncation_errors(solution, previous)
            method = f"direct ({chain.size:,} states)"
            tally.offer_one(point, Estimate(solution.values, errors, method))
            if tally.excess[point] <= 1:
                return
            if solution.whole or (previous is not None and previous.cut_mass < 1e-24):
                raise Unsolvable("rounding errors set the limit; loosen the tolerance")
            if chain.size > 10_000:
                seconds_a_state = (time.thread_time() - began) / chain.size
            caps = _raised_caps(caps, dynamics.extents(chain.cells), solution, tally.tolerance)
            previous = solution
    except (Unsolvable, TooLarge) as reason:
        suspect = previous is not None and doubtful and previous.cut_mass > 1e-4
        tally.advise([point], f"direct: {'the model may be unstable; ' * suspect}{reason}")


def _bytes(chain: Chain) -> float:
    entries = np.diff(chain.blocks.start)[chain.slots.block]
    by_regime = np.diff(np.concatenate([[0], np.cumsum(entries)])[chain.slots.start])
    return _BYTES_A_RATE * by_regime[chain.grid.regime].sum() + _BYTES_A_STATE * chain.size


def _worth_factoring(chain: Chain, budget: Budget) -> bool:
    """Whether sparse LU is likely to beat iteration, and to fit."""
    widest = np.diff(chain.level_offset).max()
    fill = chain.size * min(2 * widest, 12 * np.sqrt(widest))
    return bool(widest <= min(25 * chain.top_level, 2500) or chain.size < 2000) and (
        16 * fill < budget.bytes - _bytes(chain)
    )


def _solve(
    dynamics: Dynamics,
    chain: Chain,
    scale: float,
    measuring: Measuring,
    request: Request,
    budget: Budget,
) -> _Solution:
    rates, escape = transition_rates(chain, scale, stand_ins=True)
    start = chain.vector(dynamics.start())
    start[0] += not start.any()
    precision = 1e-4 * request.solver.tolerance
    vectors = stationary_vectors(rates, start, _worth_factoring(chain, budget), precision, budget)
    table = RewardTable(dynamics, chain, measuring.rewards, request.at)
    columns = table.columns(np.array([table.sums(vector) for vector in vectors]))
    columns = np.concatenate([columns, columns[:1] * (1 + ROUNDING)])
    found = measuring(np.full(len(columns), scale), table.by_name(columns))
    return _Solution(
        values={name: values[0] for name, values in found.items()},
        errors={
            name: np.abs(v - v[0]).max(axis=0) + ROUNDING * abs(v[0]) for name, v in found.items()
        },
        masses=np.abs(np.add.reduceat(vectors[0], chain.grid.offset[:-1])),
        cut_mass=float(np.abs(vectors[0][escape > 0]).sum()),
        whole=not escape.any(),
    )


def _with_truncation_errors(
    solution: _Solution, previous: _Solution | None
) -> dict[str, np.ndarray]:
    """The truncation's error falls about as the probability at the cut does."""
    if solution.whole:
        return solution.errors
    if previous is None or previous.cut_mass > _UNSETTLED:
        return {name: np.full_like(value, np.inf) for name, value in solution.values.items()}
    ratio = solution.cut_mass / previous.cut_mass if solution.cut_mass > 1e-17 else 0.0
    # The root allows for moments, whose errors also grow with the cap.
    share = max(np.sqrt(ratio), 0.02)
    remaining = SAFETY * share / (1 - share) if share < 0.9 else np.inf
    return {
        name: solution.errors[name]
        + remaining * (np.abs(value - previous.values[name]) + 1e-300)
        + solution.cut_mass
        for name, value in solution.values.items()
    }


def _raised_caps(
    caps: np.ndarray, extents: np.ndarray, solution: _Solution, tolerance: float
) -> np.ndarray:
    """Caps at which every extent's tail, continued geometrically, is equally and much smaller."""
    tails, decays = np.empty(len(caps)), np.empty(len(caps))
    for axis, extent in enumerate(extents.T):
        tail = np.cumsum(np.bincount(extent, solution.masses)[::-1])[::-1] + 1e-300
        far = max(1, min(int(0.7 * caps[axis]), np.count_nonzero(tail > 1e-15), len(tail)) - 1)
        tail, near = np.append(tail, 1e-300), far // 2
        decays[axis] = max(np.log(tail[near] / tail[far]) / (far - near), 1e-9)
        tails[axis] = np.log(tail[far]) - decays[axis] * (caps[axis] - far)
    enough = np.log(1e-2 * tolerance) - np.log(solution.cut_mass + 1e-300)
    goal = tails.max() + min(enough, -4.0)
    wanted = caps + (tails - goal) / decays
    # Grow by no more than some eight times the states, keeping the proportions.
    growth = np.maximum(wanted / caps, 1.0)
    growth **= min(1.0, np.log(min(8.0, 4.0 ** len(caps))) / max(np.log(growth).sum(), 1e-9))
    return np.ceil(np.maximum(caps * growth, 1.08 * caps + 1))
