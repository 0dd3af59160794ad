"""The transient measures of one point."""

import numpy as np

from pipeline._measures import STILL_BUSY
from pipeline._status import Evidence
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._problem import Problem
from pipeline.solvers._request import Request
from pipeline.solvers._tolerance import Tolerance
from pipeline.solvers.uniformization._poisson_sum import Accuracy, poisson_sum
from pipeline.solvers.uniformization._power_iteration import PowerIteration
from pipeline.solvers.uniformization._tangent import Tangent

_NEVER = -1.0


def solve_transient(
    problem: Problem, scale: float, request: Request, budget: Budget
) -> tuple[Measured, str]:
    """The request's measures when the arrival rates are multiplied by `scale`, and what to try
    if they miss the tolerance."""
    dynamics, tolerance = problem.dynamics.for_transients(), Tolerance.of(problem, request)
    accuracy = Accuracy(tolerance.relative, min(map(tolerance.floor, request.measures)))
    times = np.asarray(request.at["time"], dtype=float)
    reward_of = {name: problem.measure(name).mean_of for name in request.measures}
    rewards = tuple(dict.fromkeys(r for r in reward_of.values() if r and r != STILL_BUSY))
    values, errors, advice = {}, {}, []
    if STILL_BUSY in reward_of.values():
        iteration = PowerIteration(dynamics, scale, ((), request.at), True, budget)
        stop_mass = accuracy.relative * accuracy.floor / 8
        share = budget.part(0.5 if rewards else 1)
        summed = poisson_sum(iteration, times, accuracy, stop_mass, share)
        values[STILL_BUSY] = np.minimum(summed.values[:, -1], 1)
        errors[STILL_BUSY] = np.minimum(summed.errors[:, -1], 1)
        advice.append(summed.advice)
    if rewards:
        iteration = PowerIteration(dynamics, scale, (rewards, request.at), False, budget)
        summed = poisson_sum(iteration, times, accuracy, _NEVER, budget)
        values |= iteration.window.table.by_name(summed.values[:, :-1])
        errors |= iteration.window.table.by_name(summed.errors[:, :-1])
        advice.append(summed.advice)
    values, errors = ({k: part[r] for k, r in reward_of.items() if r} for part in (values, errors))
    # How far the mass that was given up can go is sure only for arrivals, or in a finite chain.
    is_proved = problem.has_arrivals or np.isfinite(dynamics.size().states)
    evidence = Evidence.BOUND if is_proved else Evidence.ESTIMATE
    return Measured(values, errors, evidence), _joined(advice)


def differentiate_transient(
    problem: Problem, scale: float, request: Request, budget: Budget
) -> tuple[Measured, str]:
    """The same for a request for derivatives by load."""
    dynamics, tolerance = problem.dynamics.for_transients(), Tolerance.of(problem, request)
    times, load = np.asarray(request.at["time"], dtype=float), scale * problem.load
    rate = PowerIteration(dynamics, scale, ((), request.at), False, budget).rate
    # The two parts of a derivative grow with the number of steps, and cancel.
    steps = 1 + min(rate * times.max(), 1e18)
    feed = 1e-5 * tolerance.relative / steps**2
    floor = feed * load * min(map(tolerance.floor, request.measures)) / 4
    accuracy = Accuracy(tolerance.relative / steps**2, floor * steps**2)
    reward_of = {name: problem.measure(name).mean_of for name in request.measures}
    values: dict[str, np.ndarray] = {}
    errors, advice = {}, []
    for busy in {reward == STILL_BUSY for reward in reward_of.values()}:
        own = {name: r for name, r in reward_of.items() if r and (r == STILL_BUSY) == busy}
        rewards = [sign + reward for reward in dict.fromkeys(own.values()) for sign in "+-"]
        iteration = PowerIteration(
            Tangent(dynamics, feed), scale, (rewards, request.at), busy, budget
        )
        stop_mass = accuracy.relative * accuracy.floor / 8 if busy else _NEVER
        share = budget.part(1 if len(values) + len(own) == len(reward_of) else 0.5)
        summed = poisson_sum(iteration, times, accuracy, stop_mass, share)
        # The original copy has by then given up at most this share of its mass.
        bias = 2 * feed * iteration.rate * times[:, None]
        parts, sizes = (
            iteration.window.table.by_name(part[:, :-1] / (feed * load))
            for part in (summed.values, summed.errors + bias * np.abs(summed.values))
        )
        for name, reward in own.items():
            values[name] = parts["+" + reward] - parts["-" + reward]
            errors[name] = sizes["+" + reward] + sizes["-" + reward]
        advice.append(summed.advice)
    return Measured(values, errors, Evidence.BOUND), _joined(advice)


def _joined(advice: list[str]) -> str:
    return ". ".join(dict.fromkeys(filter(None, advice))) or "loosen solver.tolerance"
