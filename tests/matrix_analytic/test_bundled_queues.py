"""The bundled studies of single queues, against the figures of their papers."""

import numpy as np
import pytest

from pipeline import load_study
from pipeline._status import Status
from pipeline.study._sweep import Sweep


def solved(name, **overrides):
    sweep = Sweep(load_study(name, overrides))
    answers = sweep.solve_region(tuple(slice(0, size) for size in sweep.shape), None)
    assert set(answers.status.flat) <= {Status.OK, Status.SKIPPED}
    return answers


def test_the_tables_of_van_den_hout_and_blanc():
    means = solved("bmap-ph-1").values["total_mean"]
    tables = [[3.985, 7.445, 4.878], [17.14, 32.12, 21.36], [33.48, 60.56, 41.90]]
    np.testing.assert_allclose([means[:, 0, 0], means[:, 0, 1], means[:, 1, 1]], tables, rtol=3e-4)


def test_the_transients_of_le_ny_and_sericola():
    tails = solved("transient-mmpp", sources=[20], stages=[4], customers=[20, 50])
    busy = tails.values["transient_total_tail"][0, 0, :, -1, 0]
    assert busy == pytest.approx([0.679964, 0.6885], abs=5e-5)
    periods = solved("busy-period", sources=[20], stages=[4], customers=[20])
    assert periods.values["busy_period_tail"][0, 0, 0, 25] == pytest.approx(0.16398286, abs=1e-7)


def test_shape_matters_in_the_tail_more_than_in_the_mean():
    values = solved("service-shape", load=[0.3]).values
    (fixed, gamma, lognormal), tails = values["wait_mean"][:, 0], values["wait_quantile"][:, 0, -1]
    assert fixed < gamma / 2
    assert lognormal == pytest.approx(gamma, rel=0.05)
    assert tails[2] > 1.2 * tails[1]
