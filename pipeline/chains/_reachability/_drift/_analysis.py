"""Whether an unbounded chain drifts back or away, by test functions that are checked on probes.

It is stable if some V that grows outward has Q V ≤ -1 outside a ball. It has no steady state if
some U with bounded jumps has Q U > 0 outside a ball, and is larger somewhere than in all the ball;
with bounded rates, Q U ≥ 0 is enough. See Fayolle, Malyshev and Menshikov, "Topics in the
Constructive Theory of Countable Markov Chains", 1995, chapter 2.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline.chains._dynamics import TooLarge
from pipeline.chains._linear_program import least_solution
from pipeline.chains._reachability._drift._lines import last_abrupt_change
from pipeline.chains._reachability._drift._probes import Probes, bases_of, find_probes, size_of
from pipeline.chains._reachability._drift._test_functions import Coordinates, Drifts, TestFunctions
from pipeline.chains._reachability._graph import HORIZON, Graph, Rules
from pipeline.chains._reachability._state_values import StateValues

_LONGEST_JUMP = 1e6
_ROUNDING = 1e-14
# A ball with no more states than this costs nothing to cover.
_SMALL_BALL = 300


class InwardDrift(NamedTuple):
    """A test function whose drift is negative at all the probes from the distance `radius` on."""

    functions: TestFunctions
    coefficients: np.ndarray
    radius: float
    descent: np.ndarray  # minus that drift, at each probe


def keeps_growing(ratios: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether these are much larger at the largest sizes than at all others."""
    is_far = sizes > sizes.max(initial=0) ** 0.75
    return not ratios[is_far].max(initial=0) <= 8 * ratios[~is_far].max(initial=0)


class DriftAnalysis:
    """`far_states` are reachable, and each has one variable at least `far` out."""

    def __init__(
        self,
        rules: Rules,
        rewards: Mapping[str, StateValues],
        graph: Graph,
        far_states: Mapping[int, np.ndarray],
        far: float,
    ) -> None:
        self._rules, self._rewards, self._graph = rules, list(rewards.values()), graph
        self._far_states, self._far = far_states, far
        self._unbounded = np.isin(np.arange(len(rules.names)), list(far_states))
        self._found: dict[tuple[int, float], InwardDrift | None] = {}
        self.obstacle = "no function was found that its drift brings down"

    @cached_property
    def probes(self) -> Probes | None:
        try:
            return find_probes(self._rules, self._rewards, self._graph, self._unbounded, self._far)
        except TooLarge as reason:
            self.obstacle = str(reason)
            return None

    @cached_property
    def coordinates(self) -> Coordinates:
        assert self.probes is not None
        return Coordinates.of(self.probes)

    @property
    def is_endless(self) -> bool:
        """Whether the probes go on to the horizon."""
        return self.probes is not None and self.probes.distance.max() >= HORIZON

    @property
    def has_constant_rates(self) -> bool:
        """Whether the probes show no rate that the explored states do not."""
        assert self.probes is not None
        return bool(np.isin(self.probes.moves.rate, self._graph.rate).all())

    @cached_property
    def last_abrupt_change(self) -> float:
        return max(
            last_abrupt_change(self._rules, self._rewards, base, variable)
            for base in bases_of(self._graph, self._unbounded)
            for variable in self._far_states
        )

    @cached_property
    def stabilising(self) -> InwardDrift | None:
        return next(self.outweighing(0), None)

    def outweighing(self, power: int, base: float = 1.0) -> Iterator[InwardDrift]:
        """Those whose descent keeps up with size^power, or with a `base` above 1 with base^size."""
        if (probes := self.probes) is None:
            return
        for degree in (0,) if base > 1 else (power + 1, power + 2) if power else (2, 1, 3):
            if (degree, base) not in self._found:
                self._found[degree, base] = self._inward_drift(probes, degree, base)
            if (found := self._found[degree, base]) is not None:
                outside = probes.distance >= found.radius
                sizes = size_of(probes.states[outside])
                if not keeps_growing((1 + sizes) ** power / found.descent[outside], sizes):
                    yield found

    def _drifts(
        self, probes: Probes, degree: int, base: float
    ) -> tuple[TestFunctions, Drifts] | None:
        try:
            functions = TestFunctions(self.coordinates, degree, base)
            return functions, functions.drifts(probes.states, probes.moves)
        except TooLarge as reason:
            self.obstacle = str(reason)
            return None

    def _inward_drift(self, probes: Probes, degree: int, base: float) -> InwardDrift | None:
        """With about the least radius, which is found by bisection."""
        if (prepared := self._drifts(probes, degree, base)) is None:
            return None
        functions, drifts = prepared
        rows = sparse.vstack([_relative(drifts), -functions.outward_slopes(probes.states)], "csr")
        distance = np.append(probes.distance, size_of(probes.states))
        is_signed = np.ones(functions.count, dtype=bool)
        best, radius = None, np.inf
        too_small = max(np.sort(size_of(self._graph.states))[:_SMALL_BALL][-1] / 1.5, 2)
        tried = distance.max() ** 0.9
        while radius > 1.5 * too_small:
            outside = np.flatnonzero(distance >= tried)
            found = least_solution(rows[outside], -np.ones(len(outside)), is_signed, 0.5)
            if found is not None:
                failing = distance[~(rows @ found < -0.25)].max(initial=0)
                best, radius = found, min(distance[distance > failing].min(), tried)
            elif best is None:
                return None
            else:
                too_small = tried
            # Most chains need only a small ball.
            tried = min(np.sqrt(radius * too_small), too_small**1.5)
        return None if best is None else InwardDrift(functions, best, radius, -(drifts.net @ best))

    @cached_property
    def escape(self) -> str | None:
        """Which variables grow for ever, in words, if that can be shown."""
        probes = self.probes
        if (
            probes is None
            or not self.is_endless
            or np.abs(probes.moves.change).max() > _LONGEST_JUMP
        ):
            return None
        if (prepared := self._drifts(probes, 1, 1.0)) is None:
            return None
        (functions, drifts), is_outside = prepared, probes.distance >= self._far / 4
        rows, is_linear = -_relative(drifts)[np.flatnonzero(is_outside)], functions.degrees == 1
        found, verb = least_solution(rows, -np.ones(rows.shape[0]), ~is_linear, 0.5), "drifts away"
        if found is None and not keeps_growing(drifts.gross, probes.distance):
            rows = sparse.vstack([rows, -sparse.csr_array(is_linear[None] * 1.0)], "csr")
            limits = np.append(np.zeros(rows.shape[0] - 1), -1)
            found, verb = least_solution(rows, limits, ~is_linear, _ROUNDING), "has no drift back"
        if found is None:
            return None
        highest = functions.values(np.array(list(self._far_states.values()))) @ found
        if not highest.max() > (functions.values(probes.states[~is_outside]) @ found).max():
            return None
        slopes = found[is_linear]
        growing = np.unique(self.coordinates.variable[slopes > 1e-6 * slopes.max()])
        return f"the chain {verb} along {', '.join(self._rules.names[v] for v in growing)}"


def _relative(drifts: Drifts) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(drifts.gross, 1e-300)) @ drifts.net)
