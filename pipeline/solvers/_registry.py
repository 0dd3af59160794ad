"""The methods. Each is `METHOD` in the module `pipeline.solvers.<name>._method`."""

import importlib
from functools import cache
from typing import TYPE_CHECKING, Literal, get_args

if TYPE_CHECKING:
    from pipeline.solvers._method import Method

# What `solver.method` may be.
Choice = Literal["auto", "departure_reduction", "psa", "matrix_analytic", "direct", "simulation"]
# These give measures that no other method does, so they serve with any exact one.
_WITH_EVERY_EXACT_CHOICE = ("uniformization", "piecewise", "passage")
_ONLY_WITH_AUTO = ("closed_form",)


@cache
def methods_for(choice: str) -> tuple["Method", ...]:
    names = (*get_args(Choice)[1:], *_ONLY_WITH_AUTO) if choice == "auto" else (choice,)
    others = () if choice == "simulation" else _WITH_EVERY_EXACT_CHOICE
    modules = (f"pipeline.solvers.{name}._method" for name in (*names, *others))
    return tuple(importlib.import_module(module).METHOD for module in modules)
