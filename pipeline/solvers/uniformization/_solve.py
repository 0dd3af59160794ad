"""The transient measures of one point."""

import numpy as np

from pipeline._measures import STILL_BUSY
from pipeline._status import SMALLEST_SCALE
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request
from pipeline.solvers.uniformization._poisson_sum import poisson_sum
from pipeline.solvers.uniformization._power_iteration import PowerIteration

_NEVER = -1.0


def solve_transient(
    problem: Problem, scale: float, request: Request, budget: Budget
) -> tuple[Measured, str]:
    """The request's measures when the arrival rates are multiplied by `scale`, and what to try
    if they miss the tolerance."""
    dynamics, tolerance = problem.dynamics.for_transients(), request.solver.tolerance
    times = np.asarray(request.at["time"], dtype=float)
    reward_of = {name: problem.measure(name).mean_of for name in request.measures}
    rewards = tuple(dict.fromkeys(r for r in reward_of.values() if r and r != STILL_BUSY))
    values, errors, advice = {}, {}, []
    if STILL_BUSY in reward_of.values():
        iteration = PowerIteration(dynamics, scale, ((), request.at), True, budget)
        stop_mass = tolerance * SMALLEST_SCALE / 8
        share = budget.part(0.5 if rewards else 1)
        summed = poisson_sum(iteration, times, tolerance, stop_mass, share)
        values[STILL_BUSY] = np.minimum(summed.values[:, -1], 1)
        errors[STILL_BUSY] = np.minimum(summed.errors[:, -1], 1)
        advice.append(summed.advice)
    if rewards:
        iteration = PowerIteration(dynamics, scale, (rewards, request.at), False, budget)
        summed = poisson_sum(iteration, times, tolerance, _NEVER, budget)
        values |= iteration.window.table.by_name(summed.values[:, :-1])
        errors |= iteration.window.table.by_name(summed.errors[:, :-1])
        advice.append(summed.advice)
    named = ({k: part[r] for k, r in reward_of.items() if r} for part in (values, errors))
    limits = ". ".join(dict.fromkeys(filter(None, advice)))
    return Measured(*named), limits or "loosen solver.tolerance"
