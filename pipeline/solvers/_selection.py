"""Which methods are tried on a problem, for which of its measures, and in what sequence."""

from dataclasses import replace
from typing import NamedTuple

from pipeline.solvers._method import Attempt, Method, Rank
from pipeline.solvers._problem import Problem
from pipeline.solvers._registry import methods_for
from pipeline.solvers._request import Request


class Part(NamedTuple):
    """Measures that are solved together, with the methods that can give them all."""

    request: Request
    methods: list[Method]
    is_transient: bool

    def attempts(self, problem: Problem) -> list[tuple[Method, Attempt]]:
        """In the sequence in which to make them."""
        offered = [(m, each) for m in self.methods for each in m.attempts(problem, self.request)]
        offered.sort(key=lambda pair: pair[1].rank)
        if any(attempt.rank in (Rank.SPECIALISED, Rank.QUICK) for _, attempt in offered):
            return [pair for pair in offered if pair[1].rank is not Rank.LAST_RESORT]
        return offered


def split_request(problem: Problem, request: Request) -> list[Part]:
    """Steady-state measures, then their derivatives, then transients, each in as few parts as
    the methods allow. So asking for a derivative too does not change a measure's value."""
    candidates = methods_for(request.solver.method)
    groups: list[tuple[tuple[bool, bool], list[str], list[Method]]] = []
    for name in request.measures:
        measure = problem.measure(name)
        kind = measure.transient, measure.is_derivative
        able = [method for method in candidates if method.refusal(problem, measure) is None]
        for others_kind, names, methods in groups:
            shared = [m for m in methods if m in able]
            # A measure that only simulation gives must not take the exact methods from another.
            keeps_exact = _has_exact(shared) == _has_exact(able) == _has_exact(methods)
            loses = any(m.is_indispensable(problem) for m in able + methods if m not in shared)
            if kind == others_kind and shared and keeps_exact and not loses:
                names.append(name)
                methods[:] = shared
                break
        else:
            groups.append((kind, [name], able))
    return [
        Part(replace(request, measures=tuple(names)), methods, is_transient)
        for (is_transient, _), names, methods in sorted(groups, key=lambda group: group[0])
    ]


def _has_exact(methods: list[Method]) -> bool:
    return not all(method.is_independent for method in methods)
