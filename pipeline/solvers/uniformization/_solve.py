"""The transient measures of one point."""

import numpy as np

from pipeline._status import SMALLEST_SCALE
from pipeline.models._kinds._union import Model
from pipeline.solvers._best_estimates import Budget
from pipeline.solvers._request import Estimate, Request
from pipeline.solvers.uniformization._poisson_sum import mix
from pipeline.solvers.uniformization._power_iteration import Walk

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
        walk = Walk(dynamics, scale, ((), request.at), True, budget)
        stop_mass = solver.tolerance * SMALLEST_SCALE / 8
        mixture = mix(walk, times, solver.tolerance, stop_mass, budget.part(0.5 if rewards else 1))
        values[_BUSY_PERIOD] = np.minimum(mixture.values[:, -1], 1)
        errors[_BUSY_PERIOD] = np.minimum(mixture.errors[:, -1], 1)
        advice.append(mixture.advice)
    if rewards:
        walk = Walk(dynamics, scale, (tuple(rewards), request.at), False, budget)
        mixture = mix(walk, times, solver.tolerance, _NEVER, budget)
        for results, columns in ((values, mixture.values), (errors, mixture.errors)):
            named = walk.band.table.by_name(columns[:, :-1])
            results.update({measure: named[reward] for reward, measure in rewards.items()})
        advice.append(mixture.advice)
    advice = list(dict.fromkeys(filter(None, advice)))
    return Estimate(values, errors, METHOD, ". ".join(advice) or "loosen solver.tolerance")
