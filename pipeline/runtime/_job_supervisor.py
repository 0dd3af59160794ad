"""Replacing the batch jobs that end, a bounded number of times for those that do no work.

Dask notices the end only of a job whose worker had connected, and replaces none unless asked.
"""

import contextlib
import re
import shlex
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from distributed.deploy.spec import ProcessInterface

from pipeline._printing import mask_settings
from pipeline.runtime._connections import Connections, belongs_to
from pipeline.runtime._errors import RunError
from pipeline.runtime._job_logs import describe_log
from pipeline.runtime._job_states import JobState, NoAnswer, job_states
from pipeline.runtime._progress import Progress

ATTEMPTS = 3
# The queue is asked less often the longer the jobs have waited.
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 30.0
_PAUSES_IN_A_WAIT = 4
# Some systems take a while to list a new job.
LISTING_DELAY_SECONDS = 60.0
_GONE = JobState("no longer listed", "", True)


@dataclass
class _Submission:
    """The latest job for one of the cluster's workers."""

    earlier_failures: int
    time: float = field(default_factory=time.monotonic)
    options: tuple[str, ...] = ()
    state: JobState | None = None
    refusal: str | None = None
    fault: str | None = None

    @property
    def failures(self) -> int:
        """In a row. A refusal is none, since the user's limit on jobs may be the cause."""
        return (
            self.earlier_failures + 1 if self.fault else self.earlier_failures * bool(self.refusal)
        )

    @property
    def age(self) -> float:
        return time.monotonic() - self.time


class JobSupervisor:
    """Starts a cluster of dask-jobqueue, its `manager`, and watches its jobs."""

    def __init__(self, kind: str, cluster_class: Any, **options: Any) -> None:
        self._kind = kind
        self._connections = Connections()
        self._submissions: dict[str, _Submission] = {}
        self._asked_at = time.monotonic()
        self._no_answer = ""
        self.manager = cluster_class(job_cls=self._watched(cluster_class.job_cls), **options)
        self.manager.scheduler.add_plugin(self._connections)

    def _watched(self, job_class: Any) -> type:
        submissions, connections = self._submissions, self._connections

        class WatchedJob(job_class):
            async def start(self) -> None:
                failures = submissions[self.name].failures if self.name in submissions else 0
                if failures < ATTEMPTS:
                    connections.forget(self.name)
                    submissions[self.name] = _Submission(failures)
                    try:
                        await super().start()
                    except Exception as error:  # noqa: BLE001 - each system has errors of its own
                        submissions[self.name].refusal = str(error) or type(error).__name__
                await ProcessInterface.start(self)

            def _job_id_from_submit_output(self, out: str) -> str:
                # Where SLURM joins several clusters, a job's number means nothing in the others.
                if other := re.search(r"Submitted batch job \d+ on cluster (\S+)", out):
                    submissions[self.name].options = ("--clusters", other[1])
                    self.cancel_command = f"{job_class.cancel_command} -M {shlex.quote(other[1])}"
                return super()._job_id_from_submit_output(out)

            async def close(self) -> None:
                with contextlib.suppress(OSError):
                    await super().close()
                self.job_id = None
                await ProcessInterface.close(self)

        return WatchedJob

    def _jobs(self) -> list[tuple[Any, _Submission]]:
        return [(job, self._submissions[job.name]) for job in list(self.manager.workers.values())]

    def _awaited(self) -> list[tuple[Any, _Submission]]:
        """The jobs that were accepted, and whose workers have yet to connect."""
        jobs = [(job, submission) for job, submission in self._jobs() if job.job_id]
        return [pair for pair in jobs if not self._connections.include(pair[0].name)]

    def maintain(self, progress: Progress) -> None:
        """Raises `RunError` once every job has been refused or has kept failing."""
        if awaited := self._awaited():
            pause = min(submission.age for _, submission in awaited) / _PAUSES_IN_A_WAIT
            pause = min(max(pause, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
            if time.monotonic() - self._asked_at > pause:
                self._ask_for_states(awaited)
                self._asked_at = time.monotonic()
        for job, submission in self._awaited():
            if submission.state is not None and submission.state.has_ended:
                self._give_up(job, submission, progress)
        self._require_hope()
        self.manager.sync(self._submit_missing)

    def _ask_for_states(self, awaited: list[tuple[Any, _Submission]]) -> None:
        queues: dict[tuple[str, ...], dict[str, _Submission]] = defaultdict(dict)
        for job, submission in awaited:
            queues[submission.options][job.job_id] = submission
        self._no_answer = ""
        for options, submissions in queues.items():
            try:
                states = job_states(self._kind, list(submissions), options)
            except NoAnswer as silence:
                self._no_answer = str(silence)
                continue
            for job_id, submission in submissions.items():
                is_due = submission.state or submission.age > LISTING_DELAY_SECONDS
                submission.state = states.get(job_id, _GONE if is_due else None)

    def _give_up(self, job: Any, submission: _Submission, progress: Progress) -> None:
        ending = f"{job.job_id} ended before its worker connected: {submission.state}"
        log = describe_log(self._kind, job.job_header, job.job_name, job.job_id)
        submission.fault = mask_settings(f"job {ending}. {log}")
        sequel = "Submitting another." if submission.failures < ATTEMPTS else "Not replacing it."
        progress.warn(f"Job {ending}. {sequel}")
        self.manager.sync(self._drop, job)

    def reject(self, worker_name: str, fault: str) -> None:
        """End the job of a worker that cannot serve. Dask drops it once the worker has gone."""
        for job, submission in self._jobs():
            if belongs_to(worker_name, job.name):
                submission.fault = fault
                self.manager.sync(job.close)

    def _require_hope(self) -> None:
        names = list(self.manager.worker_spec)
        known = [self._submissions[name] for name in names if name in self._submissions]
        spent = [submission for submission in known if submission.failures >= ATTEMPTS]
        refused = [submission for submission in known if submission.refusal]
        if not names or len(spent) + len(refused) < len(names):
            return
        if spent:
            fault = max(spent, key=lambda submission: submission.time).fault
            raise RunError(f"{ATTEMPTS} jobs in a row gave no working worker; at last, {fault}")
        raise RunError(mask_settings(f"no job was accepted: {refused[0].refusal}"))

    async def _drop(self, job: Any) -> None:
        await job.close()
        if self.manager.workers.get(job.name) is job:
            del self.manager.workers[job.name]

    async def _submit_missing(self) -> None:
        for job, submission in self._jobs():
            if submission.refusal and submission.age > _LONGEST_PAUSE_SECONDS:
                await self._drop(job)
        if len(self.manager.workers) < len(self.manager.worker_spec):
            self.manager.scale(len(self.manager.worker_spec))

    def describe(self) -> str:
        """Where the jobs stand whose workers have not connected."""
        states = Counter(str(submission.state or "submitted") for _, submission in self._awaited())
        states["refused"] = sum(bool(submission.refusal) for _, submission in self._jobs())
        parts = [f"{n} job{'s' * (n > 1)} {state}" for state, n in sorted(states.items()) if n]
        return mask_settings(", ".join(filter(None, [*parts, self._no_answer])))
