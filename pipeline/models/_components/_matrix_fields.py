"""Generators and probability vectors as people type them: checked, and mended if only rounded."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from pipeline._errors import FieldPath, StudyError
from pipeline._linalg import reachable
from pipeline._validation import Number, Probability

MAX_PHASES = 1000
# The most by which a number cut off after five decimals can be wrong.
_TYPING_ERROR = 0.999e-5
_ROUNDING = 1e-13


def check_phases(count: int, path: FieldPath = (), remedy: str = "use fewer") -> None:
    if count > MAX_PHASES:
        needed = f"{count:,}" if count < 10**12 else "over a trillion"
        raise StudyError(f"this needs {needed} phases; the limit is {MAX_PHASES:,}; {remedy}", path)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _rows(value: Any) -> Any:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        check_phases(len(value))
        value = [_listed(row) for row in value]
        for index, row in enumerate(value):
            if not isinstance(row, list | tuple):
                raise StudyError("a matrix is a list of rows, such as [[-1, 1], [2, -2]]", [index])
            if len(row) != len(value):
                cause = f"the matrix has {len(value)} rows but this row has {len(row)} entries"
                raise StudyError(f"{cause}; it must be square", [index])
    return value


def is_whole(probabilities: Sequence[float] | np.ndarray) -> bool:
    """Whether these sum to 1, but for having been typed to five decimals."""
    slack = _TYPING_ERROR * sum(1 for p in probabilities if p)
    return abs(math.fsum(probabilities) - 1) <= slack


def mend_probabilities(
    probabilities: Sequence[float] | np.ndarray, name: str | FieldPath = (), partial: bool = False
) -> np.ndarray:
    """The probabilities, rescaled to sum to 1 if they nearly do. `partial` ones may sum to less."""
    total, path = math.fsum(probabilities), _path(name)
    if min(probabilities, default=0) < 0:
        raise StudyError("a probability cannot be negative", path)
    if is_whole(probabilities):
        return np.array(probabilities) / total
    if partial and total < 1:
        return np.array(probabilities, dtype=float)
    goal = "at most 1" if partial else "1"
    raise StudyError(f"the probabilities sum to {total:.8g}; they must sum to {goal}", path)


def _whole(probabilities: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.fsum(probabilities) - 1) <= _ROUNDING:
        return probabilities
    return tuple(mend_probabilities(probabilities).tolist())


# Metadata for `Annotated[tuple[...], LISTED]`, which then takes a NumPy array too.
LISTED = BeforeValidator(_listed)
Matrix = Annotated[tuple[tuple[Number, ...], ...], Field(min_length=1), BeforeValidator(_rows)]
Probabilities = Annotated[
    tuple[Probability, ...], Field(min_length=1), LISTED, AfterValidator(_whole)
]


def _path(name: str | FieldPath) -> FieldPath:
    return (name,) if isinstance(name, str) else name


def _label(name: str | FieldPath) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in _path(name))
    return "".join(steps).removeprefix(".")


def _off_diagonal(parts: Sequence[Any], names: Sequence[str | FieldPath]) -> list[np.ndarray]:
    """Copies of the parts without the first one's diagonal, with sizes and signs checked."""
    rates = [np.array(part, dtype=float) for part in parts]
    np.fill_diagonal(rates[0], 0)
    for part, name in zip(rates, names, strict=True):
        if part.shape != rates[0].shape:
            cause = f"this has {len(part)} rows but {_label(names[0])} has {len(rates[0])}"
            raise StudyError(f"{cause}; make them the same size", _path(name))
        if part.min() < 0:
            row, column = (int(index) for index in np.argwhere(part < 0)[0])
            cause = f"a rate cannot be negative, found {part[row, column]:g}"
            raise StudyError(cause, (*_path(name), row, column))
    return rates


def _row_slack(rates: Sequence[np.ndarray], outflow: np.ndarray) -> np.ndarray:
    entries = 1 + sum((part != 0).sum(axis=1) for part in rates)
    # Where all rates are tiny, five decimals' worth of slack would hide real mistakes.
    return np.minimum(_TYPING_ERROR * entries, 0.05 * outflow) + _ROUNDING * outflow


def mend_generator(parts: Sequence[Any], names: Sequence[str | FieldPath]) -> list[np.ndarray]:
    """Matrices that sum to a generator, with the diagonal of the first made exact.

    `names` gives each part's field, or its path, for errors.
    """
    rates = _off_diagonal(parts, names)
    outflow = np.sum([part.sum(axis=1) for part in rates], axis=0)
    sums = outflow + np.diagonal(parts[0])
    wrong = np.abs(sums) > _row_slack(rates, outflow)
    if wrong.any():
        row = int(wrong.argmax())
        labels = [_label(name) for name in names]
        whole = " + ".join(labels if len(labels) <= 3 else [labels[0], "...", labels[-1]])
        raise StudyError(
            f"this row of {whole} sums to {sums[row]:.6g}, but a generator's rows sum to 0; "
            f"correct the rates, or set the diagonal entry to {0 - outflow[row]:.10g}",
            (*_path(names[0]), row),
        )
    np.fill_diagonal(rates[0], -outflow)
    return rates


def mend_subgenerator(matrix: Any, name: str) -> np.ndarray:
    """The rates among transient phases, with no row summing to more than 0."""
    (rates,) = _off_diagonal([matrix], [name])
    onward, diagonal = rates.sum(axis=1), np.diagonal(matrix)
    wrong = onward + diagonal > _row_slack([rates], onward)
    if wrong.any():
        row = int(wrong.argmax())
        raise StudyError(
            f"this row sums to {onward[row] + diagonal[row]:.6g}, but must sum to 0 or less; "
            "the diagonal entry is minus the total rate of leaving the phase",
            (name, row),
        )
    np.fill_diagonal(rates, np.minimum(diagonal, -onward))
    return rates


def check_irreducible(generator: np.ndarray, path: FieldPath = ()) -> None:
    first = np.arange(len(generator)) == 0
    for forward in (True, False):
        seen = reachable(generator if forward else generator.T, first)
        if not seen.all():
            other = int(seen.argmin())
            source, target = (0, other) if forward else (other, 0)
            raise StudyError(
                f"the process is reducible: phase {target} cannot be reached from phase {source}; "
                "add a rate that connects them, or remove the phase",
                path,
            )
