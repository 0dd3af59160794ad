"""A fit as study text, and its diagnostics as comments and as a dataset."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.fitting._queue_check import LOADS, QUANTILE, Waits
from pipeline.study._files._fitted_log import FittedLog

if TYPE_CHECKING:
    import xarray


def study_text(spec: Mapping[str, Any]) -> str:
    return "\n".join(_lines(spec))


def _lines(spec: Mapping[str, Any]) -> list[str]:
    lines = []
    for name, value in spec.items():
        if isinstance(value, Mapping):
            lines += [f"{name}:", *(f"  {line}" for line in _lines(value))]
        elif np.ndim(value) == 3:
            lines.append(f"{name}:")
            for matrix in value:
                lines += [f"  {' ' if k else '-'} - {_value(row)}" for k, row in enumerate(matrix)]
        else:
            lines.append(f"{name}: {_value(value)}")
    return lines


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    text = value if isinstance(value, str) else json.dumps(value)
    # Readers of YAML 1.1 take 1e-05 for text.
    return text.replace("e", ".0e") if isinstance(value, float) and "." not in text else text


def _title(waits: Waits, kind: str) -> str:
    measure = "mean wait" if waits.measure == "wait_mean" else f"{QUANTILE:.0%} quantile of wait"
    return measure if kind == "samples" else f"mean wait, {waits.other} service"


def _table(rows: Sequence[tuple[str, float, float]], heads: tuple[str, str]) -> list[str]:
    width = max(len(name) for name, _, _ in rows)
    lines = [f"{name:<{width}} {data:>10.4g} {fit:>10.4g}" for name, data, fit in rows]
    return [f"{'':<{width}} {heads[0]:>10} {heads[1]:>10}", *lines]


def report(found: FittedLog, headline: str) -> str:
    result = found.result
    lines = [headline]
    if result.orders:
        name = "BIC" if result.spec["kind"] != "bmap" else "Misfit"
        least = min(result.orders.values()) if name == "BIC" else 0
        tried = ", ".join(f"{n}: {value - least:.1f}" for n, value in result.orders.items())
        lines.append(f"{name}{' above the least' * (name == 'BIC')}, by phases: {tried}")
    lines.insert(1, f"Phases: {result.phases or 'none'}, {result.criterion}")
    rows = [(name, *pair) for name, pair in result.figures.items()]
    if result.dispersion:
        shown = list(zip(*result.dispersion, strict=True))[::-4][::-1]
        rows += [(f"dispersion over {at:.3g}", data, fit) for at, data, fit in shown]
    lines += ["", *_table(rows, ("data", "fit")), ""]
    fed = " with Poisson arrivals" * (found.kind == "samples")
    steady = ", without the profile" * ("profile" in result.spec)
    lines.append(f"One server{fed}{steady}; waits in mean services:")
    rows = [
        (f"{_title(waits, found.kind)}, load {load}", replayed, predicted)
        for waits in found.waits
        for load, replayed, predicted in zip(LOADS, waits.replayed, waits.predicted, strict=True)
    ]
    lines += [*_table(rows, ("replayed", "predicted")), "", *found.notes]
    lines.append("The errors of a study do not include those of this fit.")
    return "\n".join(f"# {' '.join(line.splitlines())}".rstrip() for line in lines)


def diagnostics(found: FittedLog, headline: str) -> "xarray.Dataset":
    import xarray

    result = found.result
    coords: dict[str, Any] = {
        "source": ["data", "fit"],
        "figure": list(result.figures),
        "load": list(LOADS),
        "measure": [_title(waits, found.kind) for waits in found.waits],
        "phases": list(result.orders),
    }
    waits = [(each.replayed, each.predicted) for each in found.waits]
    variables: dict[str, Any] = {
        "figures": (("figure", "source"), list(result.figures.values())),
        "wait": (("measure", "source", "load"), np.array(waits)),
        "criterion": ("phases", list(result.orders.values())),
    }
    for name, dim, curve in (
        ("tail", "x", result.tail),
        ("dispersion", "window", result.dispersion),
        ("profile", "time", result.hourly),
    ):
        if curve is not None:
            coords[dim] = curve.at.copy()
            variables[name] = (("source", dim), np.array([curve.data, curve.fit]))
    attrs = {"description": headline, "kind": found.kind, "unit": found.unit or ""}
    return xarray.Dataset(variables, coords, attrs | {"order": result.phases})
