"""Paths of transitions that are given by expressions, by the direct method of Gillespie, "Exact
Stochastic Simulation of Coupled Chemical Reactions", 1977. Only rates that may have changed are
worked out again.
"""

from collections.abc import Mapping

import numpy as np

from pipeline._arithmetic import EQUAL_WITHIN
from pipeline._errors import StudyError
from pipeline._jit import inlined, kernel_of_folder
from pipeline.solvers.simulation._rules._paths import Path, Walker, describe
from pipeline.solvers.simulation._rules._transitions import (
    OPERATIONS,
    Machine,
    Transition,
    machine_of,
)

_CONSTANT, _VARIABLE, _NEGATIVE, _POSITIVE, _NOT, _ABS, _CEIL, _EXP, _FLOOR, _LOG = range(10)
_LOG10, _ROUND, _SQRT, _ADD, _SUB, _MULT, _DIV, _FLOOR_DIV, _MOD, _POW, _AND = range(10, 21)
_OR, _MIN, _MAX, _LESS, _AT_MOST, _MORE, _AT_LEAST, _EQUAL, _UNEQUAL, _IF = range(
    21, len(OPERATIONS)
)
_SOUND = -1


class CompiledWalker(Walker):
    def __init__(
        self,
        transitions: Mapping[str, Transition],
        bounds: Mapping[str, tuple[int, int]],
        initial: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        super().__init__(initial, random)
        self._labels, self._names = list(transitions), tuple(bounds)
        self._machine = machine_of(list(transitions.values()), bounds)

    def walk(
        self,
        steps: int,
        horizon: float = np.inf,
        replications: int = 1,
        odds: np.ndarray | None = None,
    ) -> Path:
        path, count = Path.empty(steps, len(self.state)), len(self._labels)
        weights = np.empty(0) if odds is None else np.resize(odds, count)
        place = self.initial, self.state, self.clock
        taken, fault = _walk(
            self._machine, place, self.random, weights, horizon, replications, path
        )
        if fault == _SOUND:
            return path.first(taken)
        cause = "the rate or guard is negative or undefined"
        if fault >= count:
            cause = "a variable would leave its range, or be no whole number"
        where = f"in the state {describe(self._names, self.state)} {cause}; mend it, or add a guard"
        raise StudyError(where, ["model", "transitions", self._labels[fault % count]])


@inlined
def _of_one(operation: int, a: float) -> float:
    if operation == _NOT:
        return 1.0 if a == 0 else 0 * a
    if operation <= _POSITIVE:
        return a if operation == _POSITIVE else -a
    if operation in (_FLOOR, _CEIL):
        return np.floor(a) if operation == _FLOOR else np.ceil(a)
    if operation in (_LOG, _LOG10):
        return np.log(a) if operation == _LOG else np.log10(a)
    if operation in (_EXP, _SQRT):
        return np.exp(a) if operation == _EXP else np.sqrt(a)
    return abs(a) if operation == _ABS else np.sign(a) * np.floor(abs(a) + 0.5)


@inlined
def _of_two(operation: int, a: float, b: float) -> float:
    """What is undefined spreads, but not from an operand that `and` or `or` never look at."""
    if (operation == _AND and a == 0) or (operation == _OR and a != 0 and a == a):
        return 1.0 * (operation == _OR)
    if a != a or b != b:
        return np.nan
    if operation <= _DIV:
        if operation <= _SUB:
            return a + b if operation == _ADD else a - b
        return a * b if operation == _MULT else a / b
    if operation >= _LESS:
        slack = EQUAL_WITHIN * max(abs(a), abs(b))
        if a < b - slack:
            return 1.0 * (operation in (_LESS, _AT_MOST, _UNEQUAL))
        if a > b + slack:
            return 1.0 * (operation in (_MORE, _AT_LEAST, _UNEQUAL))
        return 1.0 * (operation in (_AT_MOST, _AT_LEAST, _EQUAL))
    if operation >= _AND:
        return 1.0 * (b != 0) if operation <= _OR else min(a, b) if operation == _MIN else max(a, b)
    return (
        a**b if operation == _POW else np.mod(a, b) if operation == _MOD else np.floor_divide(a, b)
    )


@inlined
def value_of(machine: Machine, program: int, state: np.ndarray, stack: np.ndarray) -> float:
    top = -1
    for line in range(machine.starts[program], machine.starts[program + 1]):
        instruction = machine.code[line]
        operation = instruction.operation
        if operation <= _VARIABLE:
            top += 1
            value = state[instruction.variable] if operation == _VARIABLE else instruction.value
        elif operation < _ADD:
            value = _of_one(operation, stack[top])
        elif operation < _IF:
            top -= 1
            value = _of_two(operation, stack[top], stack[top + 1])
        else:
            top -= 2
            value = stack[top + 1 if stack[top] != 0 else top + 2] + 0 * stack[top]
        stack[top] = value if abs(value) < np.inf else np.nan
    return stack[0]


@inlined
def _fire(
    machine: Machine, chosen: int, state: np.ndarray, stack: np.ndarray, new: np.ndarray
) -> bool:
    """False, with the state as it was, if it would become an impossible one."""
    first, end = machine.first_assignment[chosen], machine.first_assignment[chosen + 1]
    for index in range(first, end):
        value = value_of(machine, len(machine.first_assignment) - 1 + index, state, stack)
        new[index], variable = np.rint(value), machine.assigned[index]
        is_within = machine.lowest[variable] <= new[index] <= machine.highest[variable]
        if not (is_within and abs(value - new[index]) < 1e-9):
            return False
    for index in range(first, end):
        state[machine.assigned[index]] = new[index]
    return True


@kernel_of_folder
def _walk(
    machine: Machine,
    place: tuple[np.ndarray, np.ndarray, np.ndarray],
    random: np.random.Generator,
    odds: np.ndarray,
    horizon: float,
    replications: int,
    path: Path,
) -> tuple[int, int]:
    """The steps taken, and any transition at fault: plus their count, if it is by its move."""
    (initial, state, clock), count = place, len(machine.first_affected) - 1
    states, entered, left, outflow, fired = path
    affected, first_affected = machine.affected, machine.first_affected
    rates, stack, new = (
        np.empty(count),
        np.empty(len(machine.code)),
        np.empty(len(machine.assigned)),
    )
    first, end, is_fresh = 0, count, True
    for step in range(len(fired)):
        for index in range(first, end):
            transition = index if is_fresh else affected[index]
            rate = value_of(machine, transition, state, stack)
            if not rate >= 0:
                return step, transition
            rates[transition] = odds[transition] if len(odds) and rate > 0 else rate
        total = 0.0
        for transition in range(count):
            total += rates[transition]
        for variable in range(len(state)):
            states[step, variable] = state[variable]
        entered[step], outflow[step], fired[step] = clock[0], total, 0
        left[step] = clock[0] = clock[0] + random.standard_exponential() / total
        if total == 0 or clock[0] > horizon:
            state[:], clock[0], first, end, is_fresh = initial, 0.0, 0, count, True
            replications -= 1
            if not replications:
                return step + 1, _SOUND
            continue
        chance, chosen = random.random() * total, 0
        for transition in range(count):
            if rates[transition] > 0:
                chosen, chance = transition, chance - rates[transition]
                if chance < 0:
                    break
        if not _fire(machine, chosen, state, stack, new):
            return step, count + chosen
        fired[step], is_fresh = chosen, False
        first, end = first_affected[chosen], first_affected[chosen + 1]
    return len(fired), _SOUND
