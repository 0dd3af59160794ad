import numpy as np
import pytest
from matplotlib.figure import Figure

import pipeline
from pipeline import StudyError, plots, reducers
from pipeline._status import Status
from tests.reducers.helpers import grid, marked, results, three_orders


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def surface():
    scv, load, order = grid(
        scv=np.geomspace(0.1, 10, 8), load=np.round(np.linspace(0.1, 1, 10), 1), order=["a", "b"]
    )
    total = (1 + scv) / (1.1 - load) + order.copy(data=[0.0, 1.0]) * np.log(scv)
    return marked(results(total_mean=total), Status.UNSTABLE, load=1.0)


def test_curves_run_over_the_load_and_mark_trouble():
    data = marked(three_orders(), Status.INEXACT, 0.2, load=0.8, order="a")
    figure = plots.plot(marked(data, Status.UNSTABLE, load=0.9).isel(load=slice(None, None, -1)))
    (ax,) = figure.axes
    assert ax.get_xlabel() == "load"
    assert legend(figure) == ["a", "b", "c", "inexact", "unstable"]
    curve, inexact, unstable = ax.lines[:3]
    np.testing.assert_allclose(curve.get_ydata()[:8], 1 + 3 * curve.get_xdata()[:8])
    assert inexact.get_xydata().tolist() == [[0.8, pytest.approx(3.4)]]
    assert unstable.get_xdata().tolist() == [0.9]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(3.6)


def test_an_unknown_error_does_not_flatten_the_curves():
    figure = plots.curves(marked(three_orders(), Status.INEXACT, np.inf, load=0.8))
    assert figure.axes[0].get_ylim()[1] < 5
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_two_ranges_make_a_heat_map():
    figure = plots.plot(surface().chunk(load=3))
    ax = figure.axes[1]
    assert (ax.get_title(), ax.get_xlabel(), ax.get_yscale()) == ("order b", "load", "log")
    expected = surface()["total_mean"].sel(order="b")
    np.testing.assert_allclose(ax.collections[-1].get_array().filled(np.nan), expected)
    assert legend(figure) == ["unstable"]


def test_the_map_of_the_best_order_leaves_doubt_grey():
    data = marked(surface(), Status.FAILED, load=0.5, order="a")
    figure = plots.plot(reducers.optimal_order(data, minimize="total_mean"))
    codes = figure.axes[0].collections[0].get_array()
    assert legend(figure) == ["b", "a", "undecided", "no candidate"]
    assert codes[:, 0].tolist() == [0] * 4 + [1] * 4
    assert len({*codes[:, 4], *codes[:, 9], 0, 1}) == 4


def test_the_losses_of_the_orders_along_one_dimension():
    figure = plots.best_order(reducers.optimal_order(three_orders(), minimize="total_mean"))
    assert figure.axes[0].lines[0].get_ydata()[[0, -1]] == pytest.approx([0, 0.81 / 2.89])


def test_distributions_and_transients_run_over_their_own_dimension():
    load, n, time = grid(load=np.linspace(0.1, 0.9, 50), n=range(20), time=range(10))
    data = results(
        total_pmf=(1 - load) * load**n, total_mean=load, transient_total_mean=load + 1 / (1 + time)
    )
    distribution = plots.plot(data, "total_pmf")
    assert (distribution.axes[0].get_xlabel(), distribution.axes[0].get_yscale()) == ("n", "log")
    assert distribution.get_suptitle() == "6 of 50 values of load"
    transient = plots.plot(data, "transient_total_mean", select={"load": 0.9})
    assert (transient.axes[0].get_xlabel(), legend(transient)) == ("time", ["steady state"])


def test_a_table_is_drawn_against_the_column_that_matters():
    row, (first, second) = grid(row=range(40)), np.random.default_rng(0).random((2, 40))
    data = results(total_mean=row.copy(data=second**2))
    figure = plots.plot(data.assign_coords(first=("row", first), second=("row", second)))
    assert figure.axes[0].get_xlabel() == "second"


def test_drawing_on_the_users_axes_says_what_is_held_fixed():
    figure = Figure()
    ax = figure.subplots()
    assert plots.curves(surface(), x="scv", hue="order", ax=ax) is figure
    assert ax.get_title() == "load 0.6"


def test_a_cut_avoids_skipped_points():
    data = marked(surface(), Status.SKIPPED, load=[0.5, 0.6, 0.7, 0.8])
    ax = Figure().subplots()
    plots.curves(data, x="scv", hue="order", ax=ax)
    assert ax.get_title() == "load 0.4"


def test_the_convergence_of_a_real_series():
    model = {
        "kind": "queue",
        "load": 0.8,
        "arrivals": {"kind": "poisson", "rate": 1},
        "service": {"kind": "erlang", "stages": 2, "mean": 1},
    }
    figure = plots.plot(pipeline.series(model, "total_mean"))
    assert figure.axes[0].lines[1].get_ydata()[-1] == pytest.approx(0.8 + 0.64 * 1.5 / 0.4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: plots.plot(data, "total_maen"), "did you mean 'total_mean'"),
        (lambda data: plots.curves(data, x="lode"), "did you mean 'load'"),
        (lambda data: plots.curves(data.isel(load=0, order=0)), "no dimension left"),
        (lambda data: plots.heat_map(data.isel(order=0)), "needs two dimensions"),
        (plots.best_order, "optimal_order reducer"),
        (plots.convergence, "pipeline.series"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(call, message):
    with pytest.raises(StudyError, match=message):
        call(three_orders())
