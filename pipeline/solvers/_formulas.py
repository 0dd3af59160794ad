"""From the expectations of rewards to the measures asked for."""

from collections.abc import Iterable, Mapping

import numpy as np

from pipeline._measures import LOAD_DERIVATIVE
from pipeline.chains._dynamics import Dynamics

_COMPLEX_STEP = 1e-100


class Measuring:
    """The formulas of some steady-state measures of one model."""

    def __init__(self, dynamics: Dynamics, measures: Iterable[str]) -> None:
        derivable = dynamics.load() is not None
        bases = {name: name.removesuffix(LOAD_DERIVATIVE * derivable) for name in measures}
        self._formulas = {name: dynamics.formula(base) for name, base in bases.items()}
        self.derivatives = {name for name, base in bases.items() if name != base}
        needed = [name for formula in self._formulas.values() for name in formula.rewards]
        self.rewards = tuple(dict.fromkeys(needed))

    def __call__(
        self,
        scale: np.ndarray,
        expectations: Mapping[str, np.ndarray],
        slopes: tuple[float, Mapping[str, np.ndarray]] | None = None,
    ) -> dict[str, np.ndarray]:
        """`slopes` holds the derivatives by load of the scale and of the expectations."""
        result = {}
        for name, (rewards, finish) in self._formulas.items():
            if name not in self.derivatives:
                result[name] = finish(scale, *(expectations[reward] for reward in rewards))
                continue
            assert slopes is not None
            # The formulas are plain arithmetic, so a complex step differentiates them exactly.
            step = 1j * _COMPLEX_STEP
            moved = (expectations[reward] + step * slopes[1][reward] for reward in rewards)
            result[name] = finish(scale + step * slopes[0], *moved).imag / _COMPLEX_STEP
        return result
