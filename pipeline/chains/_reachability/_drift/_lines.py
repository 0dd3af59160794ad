"""Where a chain's rules and rewards change along one variable, out to the horizon.

The line is cut into boxes of growing size. A box is cut further while the moves differ at its two
ends, or while interval arithmetic shows that an expression may do something in between that it does
not do at the ends. A Python function can only be compared at the ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.chains._reachability._bytecode import Program
from pipeline.chains._reachability._enclosure import Interval, comparisons, enclose
from pipeline.chains._reachability._graph import HORIZON, Rules
from pipeline.chains._reachability._state_values import StateValues

_DISTANCES = np.unique(np.rint(np.append(np.arange(64), np.geomspace(64, HORIZON, 353))))
_PARTS = 16
_MOST_CUTS_A_ROUND = 64
_ROUNDS = 14
# How far an expression may leave the range of its values at a box's ends, as a share of their size.
_OVERSHOOT = 0.25


class Line(NamedTuple):
    points: np.ndarray
    borders: np.ndarray  # the points at which other moves are enabled than just before


def scan(
    rules: Rules, rewards: Sequence[StateValues], base: np.ndarray, variable: int, reach: float
) -> Line:
    """The line through the state `base`, on which the variable goes from -`reach` to `reach`."""
    low, high = np.clip(rules.open_bounds[:, variable], -reach, reach)
    points = np.unique(np.clip(np.append(-_DISTANCES, _DISTANCES), low, high))
    programs = [p for p in (rules.program, *(r.program for r in rewards)) if p is not None]
    changes = _changes(rules, base, variable, points)
    for _ in range(_ROUNDS):
        wide = np.flatnonzero(np.diff(points) > 1)
        left, right, is_open = points[wide], points[wide + 1], changes[wide]
        for program in programs:
            is_open |= _may_hide(program, base, variable, left, right)
        nearest = np.argsort(np.abs(left[is_open]))[:_MOST_CUTS_A_ROUND]
        if not len(nearest):
            break
        cuts = np.linspace(left[is_open][nearest], right[is_open][nearest], _PARTS + 1)
        points = np.union1d(points, np.rint(cuts))
        changes = _changes(rules, base, variable, points)
    return Line(points, points[1:][changes & (np.diff(points) == 1)])


def last_abrupt_change(
    rules: Rules, rewards: Sequence[StateValues], base: np.ndarray, variable: int
) -> float:
    """About how far out a rate or a reward last jumps or bends sharply."""
    furthest = 0.0
    for side, bound in zip((-1, 1), rules.open_bounds[:, variable], strict=True):
        distances = _DISTANCES[side * bound >= _DISTANCES]
        states = _along(base, variable, side * distances)
        moves = rules.moves_from(states)
        rates = np.zeros((len(states), moves.label.max(initial=0) + 1))
        np.add.at(rates, (moves.source, moves.label), moves.rate)
        rates[~moves.sound] = np.nan
        values = np.hstack([rates, *(reward.probed(states) for reward in rewards)])
        slopes = np.abs(np.diff(values, axis=0)) / np.diff(distances)[:, None]
        steeper, flatter = (pick(slopes[1:], slopes[:-1]) for pick in (np.maximum, np.minimum))
        sizes = np.fmax.accumulate(np.abs(values), axis=0)[2:]
        is_visible = steeper * distances[2:, None] > 1e-6 * sizes
        is_abrupt = ((steeper > 8 * flatter) & is_visible).any(axis=1)
        furthest = max(furthest, distances[1:-1][is_abrupt].max(initial=0))
    return furthest


def _along(base: np.ndarray, variable: int, values: np.ndarray) -> np.ndarray:
    states = np.tile(base.astype(float), (len(values), 1))
    states[:, variable] = values
    return states


def _registers(
    program: Program, base: np.ndarray, variable: int, low: np.ndarray, high: np.ndarray
) -> list[Interval]:
    box = [Interval(value, value) for value in base.astype(float)]
    box[variable] = Interval(low, high)
    return enclose(program, box)


def _changes(rules: Rules, base: np.ndarray, variable: int, points: np.ndarray) -> np.ndarray:
    """Whether the enabled moves, or any comparison in the rules, differ between neighbours."""
    moves = rules.moves_from(_along(base, variable, points))
    digests = np.sin(1.0 + moves.label)
    changes = np.abs(np.diff(np.bincount(moves.source, digests, len(points)))) > 1e-9
    if rules.program is not None:
        registers = _registers(rules.program, base, variable, points, points)
        for register in comparisons(rules.program).tolist():
            if np.ndim(outcome := registers[register].low):
                changes |= np.diff(outcome) != 0
    return changes


def _may_hide(
    program: Program, base: np.ndarray, variable: int, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    registers = _registers(
        program, base, variable, np.array([left, right, left]), np.array([left, right, right])
    )
    result, compared = np.zeros(len(left), dtype=bool), set(comparisons(program).tolist())
    for register in program.code[:, 4].tolist():
        low, high = registers[register]
        if np.ndim(low):
            least, most = low[:2].min(axis=0), high[:2].max(axis=0)
            slack = _OVERSHOOT * np.maximum(-least, most)
            result |= (low[2] < least - slack) | (high[2] > most + slack)
            result |= (low[2] != high[2]) & (register in compared)
    return result
