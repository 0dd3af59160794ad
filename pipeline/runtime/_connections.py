"""Which of a run's own workers have ever reached the scheduler."""

from distributed import Scheduler, SchedulerPlugin


def belongs_to(worker_name: str, owner: str) -> bool:
    """The workers of a job with several processes have its name and a number."""
    return worker_name == owner or worker_name.startswith(f"{owner}-")


class Connections(SchedulerPlugin):
    """Asking the scheduler now and then would miss a worker that came and went in between."""

    def __init__(self) -> None:
        self._names: frozenset[str] = frozenset()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._names |= {str(scheduler.workers[worker].name)}

    def include(self, owner: str) -> bool:
        names = self._names
        return owner in names or any(belongs_to(name, owner) for name in names)

    def forget(self, owner: str) -> None:
        """A new process or job takes over this name."""
        self._names = frozenset(name for name in self._names if not belongs_to(name, owner))
