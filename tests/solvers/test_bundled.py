"""The bundled studies of Koole's tables, against the recomputed values."""

import numpy as np
import pytest

import pipeline
from pipeline.study._sweep import Sweep
from tests.solvers.helpers import OK, UNSTABLE, reference_cases

CASES = reference_cases("chains")


def solved(name):
    sweep = Sweep(pipeline.load_study(name))
    return sweep, sweep.solve_region(tuple(slice(0, size) for size in sweep.shape), None)


@pytest.mark.parametrize("name", ["fork-join", "shortest-queue"])
def test_kooles_tables(name):
    sweep, answers = solved(name)
    *rates, _ = sweep.coords["rate"][1]
    assert answers.status.tolist() == [OK] * len(rates) + [UNSTABLE]
    for index, rate in enumerate(rates):
        for row in CASES[f"{name.replace('-', '_')}/{rate:g}"]["expect"]:
            assert answers.values[row["measure"]][index] == pytest.approx(row["value"], rel=1e-6)


def test_exhaustive_visits_leave_the_fewest_customers():
    sweep, answers = solved("polling-disciplines")
    assert (answers.status == OK).all()
    best = answers.values["sojourn_mean"].argmin(axis=sweep.dims.index("discipline"))
    assert np.all(sweep.coords["discipline"][1][best] == "exhaustive")
