"""The compiled steps of the uniformized chain, over a window of levels that follows the mass."""

from typing import NamedTuple

import numpy as np

from pipeline._jit import kernel
from pipeline.chains._rewards import Weights


class StepMatrix(NamedTuple):
    """One step's probabilities. One state past the last stands for all that lie outside.

    Well-filled diagonals are stored whole, by target, so that they run as vector instructions. They
    come in threes and are cut into tiles; equal tiles are read from one place, which stays in the
    cache. The other entries are listed by source. Vectors carry `padding` zeros at both ends.
    """

    padding: int
    offsets: np.ndarray
    tiles: np.ndarray  # by diagonal, tile and target
    same: np.ndarray  # the first of each run of equal tiles
    start: np.ndarray  # the first listed entry of each level
    source: np.ndarray
    target: np.ndarray
    value: np.ndarray


class LevelLayout(NamedTuple):
    """Where the levels lie, and how far one step can lead."""

    state: np.ndarray  # the first state of each level
    cell: np.ndarray  # the first cell of each level
    cell_state: np.ndarray  # the first state of each cell
    lowest: np.ndarray  # the lowest level that this one or any above leads to
    highest: np.ndarray  # the highest level that this one or any below leads to


class StepLimits(NamedTuple):
    drop: float  # the mass that a step may give up at each edge
    absorbing: bool  # whether the first level ends the iteration
    stop_mass: float  # the iteration stops when no more than this is left
    may_leave: bool  # whether to go on when more than `drop` leaves the chain


@kernel
def _total(values: np.ndarray) -> float:
    """Four running sums hide the delay of an addition; unsigned indices need no check."""
    a = b = c = d = 0.0
    whole = len(values) // 4
    for i in range(whole):
        a += values[np.uint64(4 * i)]
        b += values[np.uint64(4 * i + 1)]
        c += values[np.uint64(4 * i + 2)]
        d += values[np.uint64(4 * i + 3)]
    for i in range(4 * whole, len(values)):
        a += values[np.uint64(i)]
    return (a + b) + (c + d)


@kernel
def _multiply(matrix: StepMatrix, old: np.ndarray, new: np.ndarray, first: int, end: int) -> None:
    """Set the states from `first` to `end` to what the diagonals bring them."""
    length = matrix.tiles.shape[2]
    for tile in range(first // length, (end + length - 1) // length):
        begin, stop = max(first, tile * length), min(end, (tile + 1) * length)
        after, same, skip = new[begin:stop], matrix.same[tile], begin - tile * length
        after[:] = 0.0
        for d in range(0, len(matrix.offsets), 3):
            a, x = matrix.tiles[d, same, skip:], old[matrix.padding + begin - matrix.offsets[d] :]
            b = matrix.tiles[d + 1, same, skip:]
            y = old[matrix.padding + begin - matrix.offsets[d + 1] :]
            c = matrix.tiles[d + 2, same, skip:]
            z = old[matrix.padding + begin - matrix.offsets[d + 2] :]
            for i in range(len(after)):
                after[i] += a[i] * x[i] + b[i] * y[i] + c[i] * z[i]


@kernel
def add_sums(
    levels: LevelLayout, weights: Weights, vector: np.ndarray, low: int, high: int, sums: np.ndarray
) -> None:
    """Add the rewards' sums over these levels, and their mass as the last but one."""
    by_cell, by_state, bins = weights
    for cell in range(levels.cell[low], levels.cell[high]):
        mass = _total(vector[levels.cell_state[cell] : levels.cell_state[cell + 1]])
        sums[-2] += mass
        for column in range(by_cell.shape[1]):
            sums[column] += mass * by_cell[cell, column]
        for column in range(bins.shape[1]):
            sums[bins[cell, column]] += mass
    for column in range(by_state.shape[1]):
        for state in range(levels.state[low], levels.state[high]):
            sums[by_cell.shape[1] + column] += vector[state] * by_state[state, column]


@kernel
def _narrow(
    state: np.ndarray, vector: np.ndarray, edge: int, other: int, drop: float
) -> tuple[int, float]:
    """Empty levels from `edge` towards `other` while little is lost. Gives the edge and loss."""
    lost = 0.0
    while edge != other:
        level = vector[state[edge] : state[edge + 1]]
        mass = _total(level)
        if lost + mass > drop:
            break
        lost += mass
        level[:] = 0.0
        edge += 1 if other > edge else -1
    return edge, lost


@kernel
def advance(
    matrix: StepMatrix,
    levels: LevelLayout,
    weights: Weights,
    limits: StepLimits,
    vectors: np.ndarray,
    support: np.ndarray,
    lost: float,
    history: np.ndarray,
    recording: bool,
) -> tuple[int, float]:
    """Take a step for each row of `history`, and record there the sums before it, then the loss.

    The two `vectors` take turns, from the first. Each is 0 outside its row of `support`, a range of
    levels. Gives the steps taken, which are fewer if a limit is met, and the total loss.
    """
    state = levels.state
    inside = slice(matrix.padding, matrix.padding + state[-1] + 1)
    for step in range(len(history)):
        now, then = step % 2, 1 - step % 2
        old, new = vectors[now, inside], vectors[then, inside]
        low, high = support[now, 0], support[now, 1]
        if recording:
            add_sums(levels, weights, old, low, high, history[step])
            history[step, -1] = lost
            if history[step, -2] <= limits.stop_mass:
                return step, lost
        bottom, top = levels.lowest[low], levels.highest[high - 1]
        new[state[support[then, 0]] : state[bottom]] = 0.0
        new[state[top + 1] : state[support[then, 1]]] = 0.0
        new[-1] = 0.0
        _multiply(matrix, vectors[now], new, state[bottom], state[top + 1])
        listed = slice(matrix.start[low], matrix.start[high])
        source, target, value = matrix.source[listed], matrix.target[listed], matrix.value[listed]
        for entry in range(len(value)):
            new[target[entry]] += value[entry] * old[source[entry]]
        support[then, 0], support[then, 1] = bottom, top + 1
        if new[-1] > limits.drop and not limits.may_leave:
            return step, lost
        if limits.absorbing and bottom == 0:
            new[: state[1]] = 0.0
        top, above = _narrow(state, new, top, bottom, limits.drop)
        bottom, below = _narrow(state, new, bottom, top, limits.drop)
        support[then, 0], support[then, 1] = bottom, top + 1
        lost += new[-1] + above + below
    return len(history), lost
