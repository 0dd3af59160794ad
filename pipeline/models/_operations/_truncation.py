"""Truncating the listed states to the numbers n of open customers with Σ nᵢ / Lᵢ ≤ 1."""

from typing import TYPE_CHECKING

import numpy as np

from pipeline._errors import StudyError
from pipeline.chains._dynamics import Stability, TooLarge
from pipeline.chains._truncation import Truncation
from pipeline.models._components._distributions import phase_form
from pipeline.models._components._station import MSP
from pipeline.models._operations import _station_table as t
from pipeline.models._operations._layout import Layout

if TYPE_CHECKING:
    from pipeline.models._operations._dynamics import OperationsDynamics

_HIGHEST_LOAD = 0.98
# Of unlike customers. A line that is cut must be listed again, and longer.
_LONGEST_WHOLE_LINE, _LONGEST_CUT_LINE = 15, 10


class ListedTruncation(Truncation):
    """It has a coordinate for each open class at each queue, and a move past it is withheld."""

    _dynamics: "OperationsDynamics"

    def __init__(self, dynamics: "OperationsDynamics") -> None:
        super().__init__(dynamics)
        self._layout, self._is_counted = dynamics.layout, dynamics.is_counted

    def _counted(self, values: np.ndarray) -> np.ndarray:
        """A chain without open customers has one coordinate, which is always 0."""
        found = np.broadcast_to(values, self._is_counted.shape)[self._is_counted]
        return found if len(found) else np.ones(1)

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        found = self._dynamics.counted(cells[:, 0])
        return found if found.shape[1] else np.zeros_like(cells)

    def _loads(self, scale: float) -> np.ndarray:
        """Of each class's line and those before it, as far as a queue can bear them."""
        layout = self._layout
        work = self._dynamics.fluid.most_flows(scale) * layout.shares / layout.availabilities
        before = layout.ranks[None] <= layout.ranks[:, None]
        return np.clip((work[None] * before).sum(axis=1), 0.01, _HIGHEST_LOAD)

    def first_levels(self, scale: float, whole_up_to: float = 0) -> np.ndarray:
        dynamics, layout = self._dynamics, self._layout
        if not dynamics.is_induced:
            verdict = dynamics.stability(scale)
            if verdict.stability is Stability.UNKNOWN and dynamics.saturation(scale) is None:
                raise TooLarge(f"no truncation can be trusted, as {verdict.reason}")
        if dynamics.size().states <= whole_up_to:
            return self._counted(layout.limits)
        flows, loads = dynamics.fluid.most_flows(scale), self._loads(scale)
        # A queue that patience or blocking limits may be far shorter than its load suggests.
        tails = np.log(0.02) / np.log(np.minimum(loads, 0.9))
        batches = np.array([station._batch_sizes[1] for station in layout.stations])
        busy = np.minimum(flows * layout.means, layout.servers * batches) + layout.initial
        levels = np.ceil(2 + 2 * _largest_batch(layout) + tails + self._is_counted.sum() * busy)
        # Small buffers are kept whole.
        return self._counted(np.where(layout.limits <= 4 * levels, layout.limits, levels))

    def tail_lengths(self, scale: float) -> np.ndarray:
        """No less than the customers who can come in the slowest phase of any time, drawn out."""
        layout = self._layout
        burst = peak_rate(layout, scale) * _slowest_time(layout, scale) + _largest_batch(layout)
        return self._counted(np.minimum(burst / (1 - self._loads(scale)), layout.limits / 3))

    def cells_within(self, levels: np.ndarray, seconds: float = np.inf) -> np.ndarray:
        from pipeline.chains._connectivity import closed_classes, reaching

        graph, weights = self._dynamics.graph, np.zeros(self._is_counted.shape)
        is_whole = levels >= self._counted(self._layout.limits)
        weights[self._is_counted] = np.where(is_whole, 0, 1 / levels)[: self._is_counted.sum()]
        self._refuse_long_mixed_lines(weights)
        states = graph.within(weights, seconds / 2)
        if not len(states):
            raise TooLarge("the start lies beyond the truncation; leave out initial")
        links, is_cut = graph.links(states)
        labels, closed = closed_classes(links)
        if is_cut:
            # Withheld moves can leave corners with no way back, which are cut off too.
            states = states[reaching(links, int((labels == np.bincount(labels).argmax()).argmax()))]
        elif self._layout.populations.any():
            for first in closed.tolist():
                self._refuse_deadlock(states[labels == labels[first]])
        cells = states[:, None]
        return cells[np.argsort(self._dynamics.levels(cells), kind="stable")]

    def _refuse_long_mixed_lines(self, weights: np.ndarray) -> None:
        """A line of unlike customers has a state for each of their sequences."""
        layout = self._layout
        with np.errstate(divide="ignore"):
            most = np.where(
                layout.populations[:, None] > 0, layout.populations[:, None], 1 / weights
            )
        for queue, station in enumerate(layout.stations):
            is_in_line = layout.is_visited[:, queue] & ~(layout.is_delay | layout.is_sharing)[queue]
            is_mixed = is_in_line.sum() > 1 and not layout.ranks[:, queue].any()
            ages = station.patience is not None and len(phase_form(station.patience).T) > 1
            if (is_mixed or ages) and self._is_counted[:, queue].any():
                lengths = np.minimum(np.sort(most[is_in_line, queue])[-2:], layout.limits[queue])
                longest = _LONGEST_CUT_LINE if weights[:, queue].any() else _LONGEST_WHOLE_LINE
                if lengths.prod() ** (1 / len(lengths)) - layout.servers[queue] > longest:
                    cause = "classes" if is_mixed else "phases of patience"
                    raise TooLarge(
                        f"the line at {layout.names[queue]!r} has too many sequences of {cause}"
                    )

    def _refuse_deadlock(self, recurrent: np.ndarray) -> None:
        graph = self._dynamics.graph
        if not any(graph.figures(recurrent, row).any() for row in (t.COMPLETING, t.ABANDONING)):
            lengths = graph.figures(recurrent[:1], t.PRESENT)[0].sum(axis=0)
            names = " and ".join(repr(self._layout.names[q]) for q in np.flatnonzero(lengths))
            cause = f"deadlock: everyone ends up at {names}, too few for a batch"
            raise StudyError(f"{cause}; raise the population, or lower a minimum", ["model"])


def _largest_batch(layout: Layout) -> int:
    arriving = [sum(counts) for source in layout.sources for counts, _ in source.process.batches]
    return max(*arriving, *(station._batch_sizes[1] for station in layout.stations), 1)


def peak_rate(layout: Layout, scale: float) -> float:
    """The fastest that open customers can come, in any phase and at any time."""
    rate = 0.0
    for process, profile in layout.sources:
        by_phase = sum(sum(counts) * rates.sum(axis=1) for counts, rates in process.batches)
        rate += scale * float(np.max(by_phase)) * (1 if profile is None else max(profile.values))
    if layout.is_saturated:
        first = layout.stations[layout.entrances[0]]
        endings = [phase_form(time).exit for time in first._times().values()]
        if isinstance(first.service, MSP):
            endings = [ending.sum(axis=1) for _, ending in first.service._pairs()]
        rate += first._server_count * first._batch_sizes[1] * max(map(np.max, endings))
    return rate


def _slowest_time(layout: Layout, scale: float) -> float:
    """Of all that keeps customers waiting: services, repairs, vacations and bursts."""
    generators = [scale * source.process.generator for source in layout.sources]
    times = [0.0]
    for station in layout.stations:
        if isinstance(station.service, MSP):
            generators += [moving + ending for moving, ending in station.service._pairs()]
            times.append(1 / station.service._saturated_rate())
        for time in station._delays():
            T = phase_form(time).T
            times.append(float(np.linalg.solve(-T, np.ones(len(T))).max()))
    for generator in generators:
        decays = np.sort(-np.linalg.eigvals(generator).real)[1:]
        times += (1 / np.maximum(decays, 1e-14 * np.abs(generator).max())).tolist()
    return max(times)
