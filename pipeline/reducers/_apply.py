"""Reducers by their specs, as a study runs them, and their verdicts."""

import xarray as xr

from pipeline import reducers
from pipeline.reducers import _verdicts_of_choice
from pipeline.reducers._quantity import Results
from pipeline.reducers._specs import Compare, ReducerSpec

_VERDICTS = {"optimal_order": _verdicts_of_choice.optimal_order}


def needs_approximations(spec: ReducerSpec) -> bool:
    return isinstance(spec, Compare)


def apply_reducer(
    spec: ReducerSpec, results: Results, approximations: xr.Dataset | None = None
) -> xr.Dataset:
    """The reducer's result, lazy if `results` is Dask-backed."""
    fields = {name: value for name, value in spec if name != "kind"}
    if needs_approximations(spec):
        fields["approximations"] = approximations
    return getattr(reducers, spec.kind)(results, **fields)


def verdicts(reduced: Results) -> list[str]:
    """What a reducer found, in plain sentences, from its result alone."""
    dataset = reduced.to_dataset(inherit=True) if isinstance(reduced, xr.DataTree) else reduced
    dataset = dataset.drop_vars([name for name, c in dataset.coords.items() if not c.dims])
    describe = _VERDICTS.get(dataset.attrs.get("reducer", ""))
    return [] if describe is None else describe(dataset)
