"""The drift condition of an explored chain, with a weight that covers the rewards asked for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csgraph

from pipeline._status import Evidence
from pipeline.chains._chain import Chain
from pipeline.chains._drift_condition import DriftCondition, Lyapunov
from pipeline.chains._dynamics import TooLarge
from pipeline.chains._reachability._drift._analysis import DriftAnalysis, InwardDrift, keeps_growing
from pipeline.chains._reachability._drift._probes import Probes, size_of
from pipeline.chains._reachability._graph import Graph
from pipeline.chains._row_index import distinct_rows

if TYPE_CHECKING:
    from pipeline.chains._reachability._dynamics import ReachableDynamics

_HIGHEST_POWER = 6
# Room for the states between the probes.
_MARGIN = 2.0
_UNKNOWN = "what lies beyond the truncation is unknown"


class _Weight(NamedTuple):
    """w = (1 + size)^power base^size."""

    power: int
    base: float = 1.0

    def logarithm(self, sizes: np.ndarray) -> np.ndarray:
        return self.power * np.log1p(sizes) + np.log(self.base) * sizes


def probed_condition(
    dynamics: "ReachableDynamics",
    analysis: DriftAnalysis,
    rewards: Sequence[str],
    most_states: float,
) -> DriftCondition | str:
    """One that covers these rewards, or why none is known."""
    if (probes := analysis.probes) is None or analysis.stabilising is None:
        return f"{_UNKNOWN}, as {analysis.obstacle}; bound its variables"
    magnitudes = {name: _magnitudes(dynamics, probes, name) for name in rewards}
    weight = _least_weight(np.hstack(list(magnitudes.values())), size_of(probes.states))
    if (drift := next(analysis.outweighing(*weight), None)) is None:
        return f"{_UNKNOWN}, as a reward grows too fast for the drift, and may have no mean"
    try:
        level = _level_of_ball(dynamics, drift.radius, most_states)
    except TooLarge:
        return (
            f"{_UNKNOWN}, as the chain is sure to drift back only once its variables sum to "
            f"{drift.radius:.3g}, which takes too many states; bound them, or raise the budget"
        )
    return _ProbedCondition(dynamics, probes, drift, weight, magnitudes, level)


def _magnitudes(dynamics: "ReachableDynamics", probes: Probes, name: str) -> np.ndarray:
    if name in dynamics.rewards:
        return np.abs(dynamics.rewards[name].probed(probes.states))
    rates = np.zeros((len(probes.states), dynamics.transitions))
    rates[probes.moves.source, probes.moves.label] = probes.moves.rate
    return rates


def _least_weight(magnitudes: np.ndarray, sizes: np.ndarray) -> _Weight:
    power, base = 0, 1.0
    for column in magnitudes.T:
        values, own = column[np.isfinite(column)], sizes[np.isfinite(column)]
        while power <= _HIGHEST_POWER and keeps_growing(values / (1 + own) ** power, own):
            power += 1
        if power > _HIGHEST_POWER:
            far = own > own.max() / 2
            base = max(base, np.exp((np.log(values[far] + 1) / own[far]).max()) ** 1.002)
    return _Weight(0, base) if base > 1 else _Weight(power)


class _ProbedCondition(DriftCondition):
    evidence = Evidence.ESTIMATE

    def __init__(
        self,
        dynamics: "ReachableDynamics",
        probes: Probes,
        drift: InwardDrift,
        weight: _Weight,
        magnitudes: Mapping[str, np.ndarray],
        level: int,
    ) -> None:
        self._dynamics, self._drift, self._weight = dynamics, drift, weight
        self._level = level
        outside, sizes = probes.distance >= drift.radius, size_of(probes.states)
        # Far out these would overflow, and only the phases tell their geometric parts apart.
        spare = np.log(weight.base) * sizes - drift.functions.exponent(probes.states) * (
            sizes < 1e6
        )
        needed = (1 + sizes) ** weight.power * np.exp(np.where(sizes < 1e6, spare, 0))
        self._coefficients = drift.coefficients * _MARGIN * (needed / drift.descent)[outside].max()
        moves, leaving = probes.moves, outside[probes.moves.source]
        targets = probes.states[moves.source[leaving]] + moves.change[leaving]
        self._landings = targets[size_of(targets) < 2**30]
        self.reward_factors = {
            name: self._factors(probes, name, values) for name, values in magnitudes.items()
        }

    def _factors(self, probes: Probes, name: str, magnitudes: np.ndarray) -> np.ndarray:
        states, reward = probes.states, self._dynamics.rewards.get(name)
        if reward is not None:
            # Interval arithmetic shows a peak between the probes too.
            low, high = reward.ranges(probes.lowest, probes.highest)
            magnitudes = np.vstack([magnitudes, np.maximum(-low, high)])
            states = np.vstack([states, np.maximum(-probes.lowest, probes.highest)])
        ratios = np.exp(np.log(magnitudes) - self._weight.logarithm(size_of(states))[:, None])
        factors = _MARGIN * ratios.max(axis=0, where=np.isfinite(ratios), initial=0)
        return factors if reward is None else reward.shaped(factors)

    def least_levels(self) -> np.ndarray:
        return np.array([1.1 * self._level + 2])

    def on(self, chain: Chain, escape: np.ndarray) -> Lyapunov | None:
        graph, functions, kept = self._dynamics.graph, self._drift.functions, chain.cells[:, 0]
        moves = graph.matrix(graph.rate)[kept]
        source = np.repeat(np.arange(len(kept)), np.diff(moves.indptr))
        value = np.zeros(len(graph.states))
        used = np.union1d(kept, moves.indices)
        for part in np.array_split(used, len(used) // 100_000 + 1):
            states = graph.states[part]
            value[part] = (
                functions.values(states) @ self._coefficients * np.exp(functions.exponent(states))
            )
        drift = np.bincount(
            source, moves.data * (value[moves.indices] - value[kept][source]), len(kept)
        )
        sizes = size_of(graph.states[kept])
        weight = np.exp(self._weight.logarithm(sizes))
        fails = ~(drift <= -weight)
        ball = _ball(graph, max(self._drift.radius, sizes[fails].max(initial=0) + 1))
        centre = fails | np.isin(kept, ball)
        if escape[centre].any() or not np.isin(ball, kept).all():
            return None
        value -= value[kept].min()
        at_exit = value[kept]
        np.maximum.at(at_exit, source, value[moves.indices])
        label = distinct_rows(np.vstack([graph.states[kept], self._landings]))[0]
        entered = np.isin(kept, moves.indices[~centre[source]])
        entered |= np.isin(label[: len(kept)], label[len(kept) :])
        if not (centre & entered).any():
            return None
        return Lyapunov(weight, value[kept], at_exit, centre, centre & entered)


def _level_of_ball(dynamics: "ReachableDynamics", radius: float, most_states: float) -> int:
    """The highest level that the chain gets to before it leaves the ball."""
    sizes, level = size_of(dynamics.graph.states), 1
    known = sizes[dynamics.graph.expanded :].min(initial=radius)
    inner, outer = (max(int((sizes <= size).sum()), 1) for size in (known / 2, known))
    expected = outer * (radius / max(known, 1)) ** np.log2(outer / inner)
    if expected > min(2 * dynamics.rules.max_states, most_states):
        raise TooLarge
    while True:
        dynamics.cells_to_level(level)
        levels = dynamics.ranking.of_state[_ball(dynamics.graph, radius)]
        if levels.min() >= 0:
            return int(levels.max())
        if dynamics.graph.expanded > most_states:
            raise TooLarge
        level = dynamics.ranking.top + 1


def _ball(graph: Graph, radius: float) -> np.ndarray:
    """The states that the first leads to through states of a size below the radius."""
    links = graph.links((size_of(graph.states) < radius)[graph.target])
    return csgraph.breadth_first_order(links, 0, return_predecessors=False)
