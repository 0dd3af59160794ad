"""Colours and dashes that tell curves apart."""

from typing import Any

import matplotlib
import numpy as np
import xarray as xr

from pipeline.plots._canvas import COLORS, PALE, text
from pipeline.plots._view import is_range

Styles = dict[int, dict[str, Any]]

# Curves that coincide stay visible through one another's dashes.
_DASHES = ("-", "--", "-.", ":")


def line_styles(data: xr.Dataset, measure: str, hue: str | None) -> Styles:
    """A style for each position along `hue`, in the legend's order."""
    if hue is None:
        return {0: {"color": COLORS[0], "label": ""}}
    labels = [text(value) for value in data[hue].values]
    if len(set(labels)) < len(labels):
        labels = [f"{index + 1}: {label}" for index, label in enumerate(labels)]
    if len(labels) > len(COLORS):
        return _extremes(data[measure].transpose(hue, ...).values, labels)
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(labels)))
    colors = list(map(tuple, shades)) if is_range(data, hue) else COLORS
    return {
        index: {"color": colors[index], "linestyle": _DASHES[index % len(_DASHES)], "label": label}
        for index, label in enumerate(labels)
    }


def _extremes(values: np.ndarray, labels: list[str]) -> Styles:
    """With too many curves for a legend, name the lowest three and the highest."""
    filled = np.nan_to_num(values, nan=np.nan_to_num(values).max())
    ranked = np.argsort(filled.reshape(len(labels), -1).sum(axis=1), kind="stable").tolist()
    named = {
        index: {"color": color, "label": labels[index]}
        for index, color in zip([*ranked[:3], ranked[-1]], COLORS, strict=False)
    }
    rest = {"color": PALE, "label": f"{len(labels) - len(named)} others", "zorder": 1.5}
    return named | dict.fromkeys(ranked[3:-1], rest)
