"""A run of a Petri net or a user's chain.

In the steady state each step counts for its mean length and not a random one, which lowers the
variance; see Hordijk, Iglehart and Schassberger, "Discrete Time Methods for Simulating Continuous
Time Markov Chains", 1976.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pipeline._errors import StudyError
from pipeline._measure import Measure
from pipeline.solvers._budget import Budget
from pipeline.solvers._request import Request
from pipeline.solvers.simulation._rules._excursions import Excursions, Seen, deadlock
from pipeline.solvers.simulation._rules._paths import Path, describe
from pipeline.solvers.simulation._rules._transitions import reader_of
from pipeline.solvers.simulation._rules._walkers import in_each_state, new_walker
from pipeline.solvers.simulation._run import Layout, Run, Sums, per

_FIRINGS = "firing_rate"
_NUMBERS_A_PATH = 2**16
# The steps that a walk is driven for, by the largest constant in the rules, and their limits.
_DISTANCE_FACTOR, _DISTANCES = 8, (4096, 400_000)


class RuleRun(Run):
    def __init__(self, model: Any, measures: Mapping[str, Measure], request: Request) -> None:
        self._model, self._seed, is_net = model, request.solver.seed, model.kind == "petri_net"
        self._reward_of = {
            name: str(measure.mean_of or measure.integral_of) for name, measure in measures.items()
        }
        self._integrals = {name for name, measure in measures.items() if measure.integral_of}
        self.is_stationary = not any(measure.transient for measure in measures.values())
        self.state_names = names = tuple(model.places if is_net else model.variables)
        self._walker, self._seen = new_walker(model, self._seed, "run"), Seen(len(names))
        asked = dict.fromkeys(self._reward_of.values())
        self._functions = {name: self._reward(name) for name in asked if name != _FIRINGS}
        given = np.empty(0) if self.is_stationary else request.at["time"]
        self._times, self._places = np.unique(np.asarray(given, float), return_inverse=True)
        by_time = () if self.is_stationary else (len(self._times),)
        shapes = {
            f"sum of {n}": by_time + (len(names),) * (n not in model.rewards)
            for n in self._functions
        }
        shapes |= {f"integral of {self._reward_of[name]}": by_time for name in self._integrals}
        shapes |= {"firings": (len(model.transitions),), "moments": (2, len(names))}
        self.layout = Layout(shapes | {"time": (), "replications": (), "controls": (0,)})
        self._steps_a_path, self._mean_rate = max(_NUMBERS_A_PATH // len(names), 256), 1.0

    def _reward(self, name: str) -> Callable[[np.ndarray], np.ndarray]:
        model = self._model
        if name not in model.rewards:
            return (lambda states: states) if name == "tokens_mean" else lambda s: 1.0 * (s == 0)
        given = model.rewards[name]
        given = reader_of(model)(given) if isinstance(given, str) else given
        return in_each_state(given, self.state_names, "rewards", name)

    def _rewards(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return {name: function(states) for name, function in self._functions.items()}

    def _checked_rewards(self, states: np.ndarray) -> dict[str, np.ndarray]:
        rewards = self._rewards(states)
        for name, values in rewards.items():
            if not (largest := np.abs(values).max(initial=0)) < np.inf:
                state = describe(self.state_names, states[np.isfinite(values).argmin()])
                cause = f"in the state {state} it has no finite value; mend it"
                raise StudyError(cause, ["model", "rewards", name])
            self._seen.rewards[name] = max(self._seen.rewards.get(name, 0), largest)
        return rewards

    def advance(self, amount: int, budget: Budget) -> np.ndarray | None:
        row = np.zeros(self.layout.width)
        sums = Sums(self.layout, row)
        sums["replications"] += amount
        # The warm-up may lead through states that the steady state never sees.
        if self.is_stationary and self.events & (self.events - 1) == 0:
            self._seen, self._seen.rewards = Seen(len(self.state_names)), self._seen.rewards
        while amount:
            if budget.seconds < 0:
                return None
            if self.is_stationary:
                path = self._walker.walk(min(amount, self._steps_a_path))
                amount -= self._add_steps(path, sums)
            else:
                path = self._walker.walk(self._steps_a_path, self._times[-1], amount)
                amount -= self._add_replications(path, sums)
            self.events += len(path.fired)
        return row

    def _add_steps(self, path: Path, sums: Sums) -> int:
        if path.outflow[-1] == 0:
            raise deadlock(self.state_names, path.states[-1])
        stays = 1 / path.outflow
        takes_time = slice(None) if stays.all() else stays > 0
        for name, values in self._checked_rewards(path.states[takes_time]).items():
            sums[f"sum of {name}"] += stays[takes_time] @ values
        sums["time"] += stays.sum()
        sums["moments"] += [stays @ path.states, stays @ path.states**2]
        if count := len(sums["firings"]):
            sums["firings"] += np.bincount(path.fired, minlength=count)
        self._seen.add(path.states)
        self._mean_rate = len(stays) / (stays.sum() or np.inf) or self._mean_rate
        return len(stays)

    def _add_replications(self, path: Path, sums: Sums) -> int:
        first, end = (np.searchsorted(self._times, times) for times in (path.entered, path.left))
        steps = np.repeat(np.arange(len(first)), end - first)
        times = end[steps] - (np.cumsum(end - first)[steps] - np.arange(len(steps)))
        for name, values in self._checked_rewards(path.states[steps]).items():
            np.add.at(sums[f"sum of {name}"], times.astype(int), values)
        if self._integrals:
            self._add_integrals(path, sums)
        return int(np.count_nonzero(path.left > self._times[-1]))

    def _add_integrals(self, path: Path, sums: Sums) -> None:
        """A stay counts in part at the times within it, and in full at all later ones."""
        path, times = Path(*(part[path.left > path.entered] for part in path)), self._times
        rewards = self._checked_rewards(path.states)
        for reward in {self._reward_of[name] for name in self._integrals}:
            for moment, sign in ((path.entered, 1), (np.minimum(path.left, times[-1]), -1)):
                later, values = np.searchsorted(times, moment), sign * rewards[reward]
                slopes, offsets = (
                    np.bincount(later, v, len(times)).cumsum() for v in (values, values * moment)
                )
                sums[f"integral of {reward}"] += slopes * times - offsets

    def read(self, name: str, sums: Sums) -> np.ndarray:
        reward = self._reward_of[name]
        if name in self._integrals:
            return per(sums[f"integral of {reward}"][:, self._places], sums["replications"])
        if not self.is_stationary:
            return per(sums[f"sum of {reward}"][:, self._places], sums["replications"])
        return per(sums["firings" if reward == _FIRINGS else f"sum of {reward}"], sums["time"])

    def state_moments(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        moments = per(sums["moments"], sums["time"])
        return moments[:, 0], moments[:, 1]

    def unseen_size(self, name: str) -> np.ndarray | float:
        reward = self._reward_of[name]
        if name in self._integrals:
            return self._times[self._places] * (self._seen.rewards[reward] or 1.0)
        return self._mean_rate if reward == _FIRINGS else self._seen.rewards[reward] or 1.0

    @cached_property
    def _excursions(self) -> Excursions:
        distance = int(np.clip(_DISTANCE_FACTOR * max(self._model._constant_scales()), *_DISTANCES))
        return Excursions(
            new_walker(self._model, self._seed, "excursions"),
            self.state_names,
            self._rewards,
            distance,
        )

    def doubt(self, budget: Budget) -> str:
        if not self.is_stationary:
            return ""
        return self._walker.doubt() or self._excursions.doubt(self._seen, self.events, budget)
