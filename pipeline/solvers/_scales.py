"""From a curve's loads or rates to factors on the model's arrival rates."""

import numpy as np

from pipeline.chains._dynamics import Dynamics
from pipeline.solvers._request import Curve


def time_scales(curve: Curve, dynamics: Dynamics) -> np.ndarray:
    if curve.rates is not None:
        return curve.rates / curve.model.arrivals[0].rate  # type: ignore[union-attr]
    loads = curve.loads
    if loads is None:
        if getattr(curve.model, "load", None) is None:
            return np.ones(1)
        loads = np.array([curve.model.load])  # type: ignore[union-attr]
    return loads / dynamics.load()
