"""What nets and users' chains share: from their rules to the chains that methods take."""

import functools
import re
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from pipeline._errors import StudyError
from pipeline._expressions import NAME, Term, evaluate_term, with_variables
from pipeline.chains._dynamics import Balance, Dynamics
from pipeline.chains._passage import AT_TARGET, RESTARTING, UNDER_WAY, Passage
from pipeline.chains._reachability._bytecode import ConstantScales, Rule, apply, constant
from pipeline.chains._timeline import Timeline
from pipeline.models._base import ModelBase
from pipeline.models._components._expression_fields import constant_scales

if TYPE_CHECKING:
    from pipeline.chains._reachability._graph import Rules
    from pipeline.chains._reachability._state_values import StateValues

# In a target, it holds where nothing can happen, unless a variable has this name.
DEADLOCK = "deadlock"
Function = Callable[[Any], Any]
MAX_REWARDS = 100
_TAKEN = re.compile(
    r"status|method|message|time|transition|firing_rate|(__|transient_).*|.*_(error|load_derivative)"
)


def check_reward_name(name: str, taken: Collection[str] = ()) -> None:
    if not re.fullmatch(NAME, name) or _TAKEN.fullmatch(name) or name in taken or len(name) > 80:
        cause = "results cannot use this name; choose another, of letters, digits and _"
        raise StudyError(cause, ["rewards", name])


class Description(NamedTuple):
    """Where `is_vanishing` holds, a state takes no time and its rates are weights."""

    moves: Mapping[str, Rule] | Function
    initial: Mapping[str, int]
    bounds: Mapping[str, tuple[int, int]]
    scales: ConstantScales
    rewards: Mapping[str, Term | list[Term] | Function]
    stable: bool | None
    target: Term | Function | None = None
    level: Term | Function | None = None
    is_vanishing: Term | None = None
    balances: Callable[[], Iterable[Balance]] = tuple

    def rules(self) -> "Rules":
        from pipeline.chains._reachability._compiled_rules import CompiledRules
        from pipeline.chains._reachability._function_rules import FunctionRules
        from pipeline.chains._reachability._state_values import StateValues

        if callable(self.moves):
            return FunctionRules(self.moves, self.initial, self.bounds, self.scales)
        rules = CompiledRules(self.moves, self.initial, self.bounds, self.scales)
        if self.is_vanishing is not None:
            rules.is_vanishing = StateValues(self.is_vanishing, rules)
        return rules

    def values(self, rules: "Rules", where: Term | None = None) -> dict[str, "StateValues"]:
        from pipeline.chains._reachability._state_values import StateValues

        return {
            name: StateValues(given, rules, ["target"] if " " in name else ["rewards", name], where)
            for name, given in self.rewards.items()
        }

    def stopped(self, restart_rate: float = 0.0) -> "Description":
        """With no move out of the target but back to the start, and the rewards of a `Passage`."""
        if callable(self.moves):
            return self._stopped_function(self.moves, restart_rate)
        assert isinstance(self.target, Term)
        is_stuck = apply(
            "Not", apply("Or", *(rule.rate for rule in self.moves.values()), constant(0))
        )
        names = {} if DEADLOCK in self.initial else {DEADLOCK: is_stuck}
        goes_on = apply("Not", with_variables(self.target, names))
        moves = {
            k: Rule(apply("If", goes_on, v.rate, constant(0)), v.updates)
            for k, v in self.moves.items()
        }
        restarting = apply("If", goes_on, constant(0), constant(restart_rate))
        if restart_rate:
            moves[RESTARTING] = Rule(restarting, {k: constant(v) for k, v in self.initial.items()})
        is_timed = apply("Not", self.is_vanishing or constant(0))
        rewards = {
            AT_TARGET: apply("Not", goes_on),
            UNDER_WAY: apply("And", goes_on, is_timed),
            RESTARTING: restarting,
        }
        scales = ConstantScales(*map(max, self.scales, constant_scales([self.target])))
        is_vanishing = self.is_vanishing and apply("And", goes_on, self.is_vanishing)
        return self._replace(moves=moves, rewards=rewards, scales=scales, is_vanishing=is_vanishing)

    def _stopped_function(self, moves: Function, restart_rate: float) -> "Description":
        target, start = self.target, tuple(self.initial.values())

        def holds(state: Any) -> bool:
            if isinstance(target, Term):
                return bool(evaluate_term(target, dict(zip(self.initial, state, strict=True))))
            return bool(target and target(state))

        rewards: dict[str, Function] = {
            AT_TARGET: holds,
            UNDER_WAY: lambda state: not holds(state),
            RESTARTING: lambda state: restart_rate * holds(state),
        }
        return self._replace(
            moves=lambda state: [(start, restart_rate)] if holds(state) else moves(state),
            rewards=rewards,
        )

    def recurrent(self) -> Dynamics:
        from pipeline.chains._reachability._state_values import StateValues
        from pipeline.chains._reachability._steady_state import RecurrentDynamics
        from pipeline.chains._reachability._vanishing import TANGIBLE, VanishingDynamics

        rules, level = self.rules(), None
        rewards, kind = self.values(rules), RecurrentDynamics
        if self.level is not None:
            level = functools.partial(StateValues(self.level, rules, ["level"]), whole=True)
        if self.is_vanishing is not None and RESTARTING not in rewards:
            is_timed, kind = apply("Not", self.is_vanishing), VanishingDynamics
            rewards |= {TANGIBLE + name: own for name, own in self.values(rules, is_timed).items()}
            rewards[TANGIBLE] = StateValues(is_timed, rules)
        count = 0 if callable(self.moves) else len(self.moves)
        return kind(rules, rewards, count, self.stable, level, self.balances)


class RulesModel(ModelBase):
    @abstractmethod
    def _description(self) -> Description: ...

    def _dynamics(self) -> Dynamics:
        return self._description().recurrent()

    def _timeline(self) -> Timeline | None:
        from pipeline.chains._reachability._dynamics import ReachableDynamics
        from pipeline.chains._reachability._timeline import ExploredTimeline

        if self._chain_refusal():
            return None
        rules = (description := self._description()).rules()
        return ExploredTimeline(ReachableDynamics(rules, description.values(rules), 0))

    def _passage(self) -> Passage:
        from pipeline.chains._reachability._dynamics import ReachableDynamics

        description = self._description()._replace(stable=None, level=None, balances=tuple)
        rules = (stopped := description.stopped()).rules()
        dynamics = ReachableDynamics(rules, stopped.values(rules), 0)
        return Passage(dynamics, lambda: description.stopped(1 / dynamics.time_unit()).recurrent())
