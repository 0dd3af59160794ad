"""How long a run goes on: until the tolerance is met, or its events are used up.

Batches double in length whenever there are too many, so memory does not grow with the run. Every
decision is made on counts of events, and the clock only ends a run on a very slow machine.
"""

from collections.abc import Mapping

import numpy as np

from pipeline._measure import Measure
from pipeline._status import Evidence
from pipeline.solvers._budget import Budget
from pipeline.solvers._method import Measured
from pipeline.solvers._request import Request, Unsolvable
from pipeline.solvers._tolerance import Tolerance
from pipeline.solvers.simulation._effort import Effort
from pipeline.solvers.simulation._intervals import Batches
from pipeline.solvers.simulation._run import Run

_FEWEST_BATCHES, _MOST_BATCHES, _BATCHES_A_LOOK = 128, 256, 32
_FIRST_EVENTS = 1024


class Simulation:
    """`may_be_overloaded` lets it give up on a run that keeps growing."""

    def __init__(
        self,
        run: Run,
        measures: Mapping[str, Measure],
        request: Request,
        tolerance: Tolerance,
        may_be_overloaded: bool,
    ) -> None:
        self._run, self._measures, self._request = run, measures, request
        self._tolerance, self._may_be_overloaded = tolerance, may_be_overloaded
        self._doubt = self._growth = ""

    def result(self, effort: Effort, budget: Budget) -> tuple[Measured, str]:
        """The measures, and what to try if they miss the tolerance."""
        run, measured = self._run, None
        budget.check_memory(2 * _MOST_BATCHES * run.layout.width)
        rows, count = np.zeros((_MOST_BATCHES, run.layout.width)), 0
        amount = (
            int(min(_FIRST_EVENTS, effort.most / _MOST_BATCHES + 1)) if run.is_stationary else 1
        )
        while (row := run.advance(amount, budget)) is not None:
            rows[count], count = row, count + 1
            is_last = run.events * (1 + 1 / count) > effort.most
            if count < _FEWEST_BATCHES or (count % _BATCHES_A_LOOK and not is_last):
                continue
            measured, advice = self._look(rows[:count], effort, budget, is_last)
            if advice is not None:
                return measured, advice
            if count == _MOST_BATCHES:
                rows[: count // 2] = rows[0::2] + rows[1::2]
                count, amount = count // 2, 2 * amount
        cause = f"time ran out after {run.events:,} events; raise solver.budget_seconds"
        if measured is None:
            raise Unsolvable(cause)
        self._refuse_growth()
        return self._doubted(measured, budget), self._doubt or cause

    def _look(
        self, rows: np.ndarray, effort: Effort, budget: Budget, is_last: bool
    ) -> tuple[Measured, str | None]:
        """The measures so far and, if the run is to end here, the advice."""
        batches, events = Batches(self._run, rows), self._run.events
        found = {
            name: batches.quantiles(name, self._request.at["q"])
            if "q" in measure.dims
            else batches.interval(name)
            for name, measure in self._measures.items()
        }
        values, errors = ({name: pair[k] for name, pair in found.items()} for k in (0, 1))
        measured = Measured(values, errors, Evidence.CONFIDENCE)
        excess, has_had_usual = self._tolerance.excess_at(values, errors), events >= effort.usual
        self._growth = batches.growth and f"in {events:,} events {batches.growth}"
        if is_last or has_had_usual:
            self._refuse_growth()
        is_hopeless = effort.is_hopeless(events * excess**2)
        if not (excess <= 1 or is_last or (is_hopeless and has_had_usual)):
            return measured, None
        measured = self._doubted(measured, budget)
        if not batches.is_long_enough:
            self._doubt = f"{events:,} events are too few for the slow changes of {batches.slowest}"
        if self._doubt:
            return measured, f"{self._doubt}; raise solver.budget_seconds" if is_last else None
        if not np.isfinite(excess):
            return (
                measured,
                f"{events:,} events do not show the quantile; raise solver.budget_seconds",
            )
        field = "simulation_events" if events * 1.5 < effort.most else "budget_seconds"
        return measured, (
            f"it stopped after {events:,} events, and the tolerance would take about "
            f"{events * excess**2:.0e}; loosen solver.tolerance, or for smaller errors raise "
            f"solver.{field}"
        )

    def _refuse_growth(self) -> None:
        if self._growth and self._may_be_overloaded:
            raise Unsolvable(f"the model may be overloaded: {self._growth}")

    def _doubted(self, measured: Measured, budget: Budget) -> Measured:
        self._doubt = self._run.doubt(budget)
        unknown = {name: error + np.inf for name, error in measured.errors.items()}
        return measured._replace(errors=unknown) if self._doubt else measured
