"""The transient measures of one point."""

import numpy as np

from pipeline._status import SMALLEST_SCALE
from pipeline.models._kinds._union import Model
from pipeline.solvers._best_estimates import Budget
from pipeline.solvers._request import Estimate, Request
from pipeline.solvers.uniformization._poisson_sum import poisson_sum
from pipeline.solvers.uniformization._power_iteration import PowerIteration

METHOD = "uniformization"
_BUSY_PERIOD = "busy_period_tail"
_NEVER = -1.0


def solve_transient(model: Model, scale: float, request: Request) -> Estimate:
    """The request's measures, all transient, when the arrival rates are multiplied by `scale`."""
    dynamics, solver = model._dynamics().for_transients(), request.solver
    times = np.asarray(request.at["time"], dtype=float)
    budget = Budget(solver.budget_seconds, 1e9 * solver.budget_gigabytes)
    rewards = {
        name.removeprefix("transient_"): name for name in request.measures if name != _BUSY_PERIOD
    }
    values, errors, advice = {}, {}, []
    if _BUSY_PERIOD in request.measures:
        iteration = PowerIteration(dynamics, scale, ((), request.at), True, budget)
        stop_mass = solver.tolerance * SMALLEST_SCALE / 8
        summed = poisson_sum(
            iteration, times, solver.tolerance, stop_mass, budget.part(0.5 if rewards else 1)
        )
        values[_BUSY_PERIOD] = np.minimum(summed.values[:, -1], 1)
        errors[_BUSY_PERIOD] = np.minimum(summed.errors[:, -1], 1)
        advice.append(summed.advice)
    if rewards:
        iteration = PowerIteration(dynamics, scale, (tuple(rewards), request.at), False, budget)
        summed = poisson_sum(iteration, times, solver.tolerance, _NEVER, budget)
        for results, columns in ((values, summed.values), (errors, summed.errors)):
            named = iteration.window.table.by_name(columns[:, :-1])
            results.update({measure: named[reward] for reward, measure in rewards.items()})
        advice.append(summed.advice)
    advice = list(dict.fromkeys(filter(None, advice)))
    return Estimate(values, errors, METHOD, ". ".join(advice) or "loosen solver.tolerance")
