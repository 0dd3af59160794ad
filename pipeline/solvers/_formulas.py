"""From the expectations of rewards to the measures asked for."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from pipeline._formulas import FLOWS, Formula
from pipeline.solvers._problem import Problem

_COMPLEX_STEP = 1e-100


class Measuring:
    """The formulas of some measures of one model, and the `rewards` that they need."""

    def __init__(self, problem: Problem, names: Iterable[str]) -> None:
        measures = {name: problem.measure(name) for name in names}
        self._flows = {**FLOWS, **problem.dynamics.closed_forms()}
        self._formulas = {name: m.formula for name, m in measures.items() if m.formula is not None}
        self.derivatives = {name for name, measure in measures.items() if measure.is_derivative}
        needed = [name for formula in self._formulas.values() for name in self._needs(formula)]
        self.rewards = tuple(dict.fromkeys(needed))

    def _needs(self, formula: Formula) -> Iterator[str]:
        for name in formula.inputs:
            yield from self._needs(self._flows[name]) if name in self._flows else [name]

    def _value(
        self, formula: Formula, scale: np.ndarray, expectations: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        inputs = [
            self._value(self._flows[name], scale, expectations)
            if name in self._flows
            else expectations[name]
            for name in formula.inputs
        ]
        return formula.finish(scale, *inputs)

    def __call__(
        self,
        scale: np.ndarray,
        expectations: Mapping[str, np.ndarray],
        slopes: tuple[float, Mapping[str, np.ndarray]] | None = None,
    ) -> dict[str, np.ndarray]:
        """`slopes` holds the derivatives by load of the scale and of the expectations."""
        result = {}
        for name, formula in self._formulas.items():
            if name not in self.derivatives:
                result[name] = self._value(formula, scale, expectations)
                continue
            assert slopes is not None
            # The formulas are plain arithmetic, so a complex step differentiates them exactly.
            step = 1j * _COMPLEX_STEP
            moved = {key: expectations[key] + step * slopes[1][key] for key in self._needs(formula)}
            result[name] = (
                self._value(formula, scale + step * slopes[0], moved).imag / _COMPLEX_STEP
            )
        return result
