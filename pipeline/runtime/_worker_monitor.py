"""The workers of a run: those set aside, the wait for any, and their turnover without progress."""

import time

from distributed import Client

from pipeline._printing import mask_credentials
from pipeline.runtime._admission import Refusal
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._errors import RunError
from pipeline.runtime._progress import Progress

FIRST_NOTICE_SECONDS = 10.0
_FIRST_WARNING_SECONDS = 60.0
_REMINDER_SECONDS = 300.0
# The first of them may have begun just before the workers' end.
_ROUNDS_WITHOUT_PROGRESS = 3


class WorkerMonitor:
    def __init__(self, client: Client, cluster: Cluster, progress: Progress) -> None:
        self._client, self._cluster, self._progress = client, cluster, progress
        # By address, of the workers that are connected.
        self.usable_threads: dict[str, int] = {}
        self.set_aside: dict[str, Refusal] = {}
        self._announced: set[Refusal] = set()
        self._has_progressed = False
        # A round ends when all the workers with which it began have gone.
        self._round: set[str] = set()
        self._rounds_without_progress = 0
        self._waiting_since = self._noticed_at = time.monotonic()
        self._notice: tuple[str, bool] | None = None

    def note_progress(self) -> None:
        self._has_progressed, self._round, self._rounds_without_progress = True, set(), 0

    def exclude(self, refusal: Refusal) -> None:
        self.set_aside[refusal.address] = refusal
        self.usable_threads.pop(refusal.address, None)
        if refusal not in self._announced:
            self._announced.add(refusal)
            self._cluster.set_aside(refusal.name, _fault(refusal))
            self._progress.warn(f"Set aside {_fault(refusal)}")

    def review(self) -> None:
        """Called now and then. Raises `RunError` if waiting longer would not help."""
        threads = self._client.nthreads()
        self.set_aside = {at: why for at, why in self.set_aside.items() if at in threads}
        self.usable_threads = {at: n for at, n in threads.items() if at not in self.set_aside}
        self._count_rounds()
        self._cluster.maintain(self._progress)
        if self.usable_threads:
            self._waiting_since, self._notice = time.monotonic(), None
            return
        more_may_come = self._has_progressed or self._cluster.expects_more_than(len(threads))
        if self.set_aside and not more_may_come:
            first = next(iter(self.set_aside.values()))
            raise RunError(f"no worker can serve this run; {_fault(first)}")
        self._tell_of_waiting()

    def _count_rounds(self) -> None:
        self._round -= self.set_aside.keys()
        if self._round and self._round.isdisjoint(self.usable_threads):
            self._round, self._rounds_without_progress = set(), self._rounds_without_progress + 1
        self._round = self._round or set(self.usable_threads)
        if self._rounds_without_progress >= _ROUNDS_WITHOUT_PROGRESS:
            lifetime = self._cluster.lifetime
            limit = f"lifetime of {lifetime:g} s" if lifetime else "lifetime"
            raise RunError(
                f"all workers ended {_ROUNDS_WITHOUT_PROGRESS} times over without finishing "
                f"anything; a single point or reducer may need more than their {limit} or their "
                "memory, so raise lifetime and walltime, or memory, or lower the solver's budgets"
            )

    def _tell_of_waiting(self) -> None:
        now = time.monotonic()
        if now - self._waiting_since < FIRST_NOTICE_SECONDS:
            return
        aside = f"{len(self.set_aside)} set aside" if self.set_aside else ""
        why = ", ".join(filter(None, [self._cluster.why_no_workers(), aside]))
        text = "Waiting for workers" + f": {why}" * bool(why)
        is_long = now - self._waiting_since > _FIRST_WARNING_SECONDS
        if (text, is_long) != self._notice or now - self._noticed_at > _REMINDER_SECONDS:
            self._notice, self._noticed_at = (text, is_long), now
            (self._progress.warn if is_long else self._progress.say)(text)


def _fault(refusal: Refusal) -> str:
    return mask_credentials(f"{refusal}: {refusal.cause}")
