"""Measures as arithmetic on the expectations of a chain's rewards."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np


class Formula(NamedTuple):
    """A quantity as `finish(scale, *inputs)`. An input names a reward, or one of `FLOWS`.

    `finish` is plain arithmetic that keeps leading axes, as solvers pass it many candidates at
    once, and complex ones. `scale`, the factor on the arrival rates, has those leading axes only.
    """

    inputs: tuple[str, ...]
    finish: Callable[..., np.ndarray]

    @property
    def divides(self) -> bool:
        """Whether it is the first input over the second."""
        return self.finish in (_per, _per_admitted)

    def rewards(self) -> Iterator[str]:
        """Those that it needs where no flow has a closed form."""
        for name in self.inputs:
            yield from FLOWS[name].rewards() if name in FLOWS else [name]


def _same(scale: np.ndarray, value: np.ndarray) -> np.ndarray:
    return value


def _variance(scale: np.ndarray, square: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return square - mean**2


def _covariance(scale: np.ndarray, product: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return product - mean[..., :, None] * mean[..., None, :]


def _per(scale: np.ndarray, number: np.ndarray, flow: np.ndarray) -> np.ndarray:
    # There is no wait at a queue that nobody visits.
    return number / np.where(flow == 0, 1, flow)


def _per_admitted(scale: np.ndarray, total: np.ndarray, admitted: np.ndarray) -> np.ndarray:
    return total / admitted


def _scaled(scale: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return scale * rate


def _with_turned_away(scale: np.ndarray, turned_away: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return scale * turned_away + rate


def _entering(scale: np.ndarray, admitted: np.ndarray, transferred: np.ndarray) -> np.ndarray:
    return scale[..., None] * admitted + transferred


def mean(reward: str) -> Formula:
    return Formula((reward,), _same)


def variance(square: str, value: str) -> Formula:
    return Formula((square, value), _variance)


def covariance(product: str, values: str) -> Formula:
    return Formula((product, values), _covariance)


def little(number: str, flow: str) -> Formula:
    """A mean time, by Little's law."""
    return Formula((number, flow), _per)


def per_customer(amount: str, flow: str) -> Formula:
    """The same where a flow of 0 leaves it undefined."""
    return Formula((amount, flow), _per_admitted)


def customer_mean(reward: str) -> Formula:
    """For a reward that sums something over the customers let in, as `admitted` sums 1."""
    return Formula((reward, "admitted"), _per_admitted)


def proportional_to_scale(rates: np.ndarray | float) -> Formula:
    """A flow that is known without solving."""
    return Formula((), lambda scale: np.multiply.outer(scale, rates))


# Customers per unit time. No reward has a space in its name, so a user's cannot clash with these.
ADMISSION_RATE = "admission rate"  # into the system
ENTRY_RATES = "entry rates"  # into each queue
COMPLETION_RATES = "completion rates"  # of each queue's services
OFFERED_RATE = "offered rate"  # to the system, whether or not they are let in
LOSS_RATE = "loss rate"  # at its entrance or inside it
ABANDONMENT_RATE = "abandonment rate"

# They are counted from the moves' events, unless a model gives them in closed form.
FLOWS = {
    ADMISSION_RATE: Formula(("admitted",), _scaled),
    ENTRY_RATES: Formula(("queue_admitted", "transferred"), _entering),
    COMPLETION_RATES: mean("completed"),
    OFFERED_RATE: Formula(("turned_away", ADMISSION_RATE), _with_turned_away),
    LOSS_RATE: Formula(("turned_away", "dropped"), _with_turned_away),
    ABANDONMENT_RATE: mean("abandoned"),
}
