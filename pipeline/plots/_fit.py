"""A fit beside its data."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.plots import _canvas as canvas

_DATA = {"color": canvas.COLORS[0], "marker": "o", "markersize": 3, "linestyle": "none"}
_FIT = {"color": canvas.COLORS[1]}


def fit_figure(diagnostics: xr.Dataset) -> Figure:
    is_stream = "dispersion" in diagnostics
    figure, axes = canvas.canvas(4 if is_stream else 3, None, shared=False)
    unit = f" ({diagnostics.attrs['unit']})" if diagnostics.attrs["unit"] else ""
    time = f"{'gap' if is_stream else 'duration'}{unit}"
    tail = diagnostics["tail"]
    _pair(axes[0], tail.where(tail > 0.1 * tail.sel(source="data").values.min(initial=1)))
    axes[0].set(title="share that is longer", xlabel=time, yscale="log" if tail.size else "linear")
    if is_stream:
        _pair(axes[1], diagnostics["dispersion"])
        axes[1].set(title="index of dispersion", xlabel=f"window{unit}", xscale="log")
        axes[1].set_ylim(bottom=0)
        _pair(axes[2], diagnostics["profile"])
        axes[2].set(title="rate over its mean", xlabel=f"time in the day or log{unit}")
        axes[2].set_ylim(bottom=0)
    else:
        _pair(axes[1], 1 - tail)
        axes[1].set(title="share that is no longer", xlabel=time)
        axes[1].set_xscale("log" if tail.size else "linear")
    _waits(axes[-1], diagnostics["wait"])
    axes[0].legend(frameon=False, fontsize="small")
    for ax in axes:
        ax.title.set_fontsize("medium")
        canvas.add_grid(ax)
    figure.suptitle(canvas.text(diagnostics.attrs["description"], 110), fontsize="medium")
    return figure


def _pair(ax: Axes, curves: xr.DataArray) -> None:
    for source, style in (("data", _DATA), ("fit", _FIT)):
        ax.plot(curves[curves.dims[1]], curves.sel(source=source), label=source, **style)


def _waits(ax: Axes, waits: xr.DataArray) -> None:
    for color, measure in zip(canvas.COLORS[2:], waits["measure"].values, strict=False):
        replayed, predicted = np.asarray(waits.sel(measure=measure))
        ax.plot(waits["load"], predicted, color=color, label=measure)
        ax.plot(waits["load"], replayed, "o", color=color)
    ax.set(title="predicted (lines) and replayed (dots)", xlabel="load of one server")
    ax.set_ylabel("wait in mean services")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize="small")
