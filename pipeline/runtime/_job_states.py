"""Asking a batch system what has become of jobs, which dask-jobqueue never does."""

import os
import re
import subprocess
from collections.abc import Callable, Sequence
from typing import NamedTuple

_ANSWER_SECONDS = 30


class NoAnswer(Exception):
    """The batch system did not tell. The text says why."""


class JobState(NamedTuple):
    """In the batch system's own words."""

    name: str
    reason: str
    has_ended: bool

    def __str__(self) -> str:
        return f"{self.name} ({self.reason})" if self.reason else self.name


class _System(NamedTuple):
    command: Callable[[Sequence[str]], list[str]]
    # Finds a job's `id`, `state` and perhaps `reason` in the command's output.
    entry: str
    ended: str
    # The command's complaint about a job that has left the queue.
    unknown_job: str


_SYSTEMS = {
    "slurm": _System(
        lambda ids: ["squeue", "-h", "-a", "-t", "all", "-o", "%F|%T|%r", "-j", ",".join(ids)],
        r"^(?P<id>\d+)\|(?P<state>\w+)\|(?:None|(?P<reason>.*))$",
        "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT",
        "Invalid job id",
    ),
    "pbs": _System(
        lambda ids: ["qstat", "-f", *ids],
        r"^Job Id: (?P<id>\d+).*\n(?:[ \t].*\n)*?[ \t]+job_state = (?P<state>\w+)\n"
        r"(?:(?:[ \t].*\n)*?[ \t]+comment = (?P<reason>.*))?",
        "[CFX]",
        "Unknown Job Id|Job has finished",
    ),
    "sge": _System(
        # Without arguments it lists the user's own jobs, and only then does it give their states.
        lambda ids: ["qstat"],
        r"^ *(?P<id>\d+) +\S+ +\S+ +\S+ +(?P<state>[A-Za-z]+) +\d",
        r"E\w*",
        "do not exist",
    ),
    "lsf": _System(
        lambda ids: ["bjobs", "-a", "-w", *ids],
        r"^(?P<id>\d+) +\S+ +(?P<state>[A-Z]+) ",
        "DONE|EXIT|ZOMBI",
        "is not found",
    ),
}


def job_states(kind: str, ids: Sequence[str], options: Sequence[str] = ()) -> dict[str, JobState]:
    """The states of those jobs that the system still lists. Raises `NoAnswer`."""
    if kind not in _SYSTEMS:
        raise NoAnswer(f"{kind} has no queue")
    system = _SYSTEMS[kind]
    listing = _ask([*system.command(ids), *options], system.unknown_job)
    # A job that is named in a form which is not understood must not pass for one that has gone.
    named = set(re.findall(r"\d+", listing) if not re.search(system.entry, listing, re.M) else ())
    states = dict.fromkeys(named, JobState("listed", "", False))
    for entry in re.finditer(system.entry, listing, re.M):
        # An array has an entry for each of its elements.
        if entry["id"] not in states or states[entry["id"]].has_ended:
            has_ended = bool(re.fullmatch(system.ended, entry["state"]))
            reason = entry.groupdict().get("reason") or ""
            states[entry["id"]] = JobState(entry["state"], reason, has_ended)
    return {job: states[job] for job in ids if job in states}


def _ask(command: list[str], unknown_job: str) -> str:
    # These variables would filter the listing.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=_ANSWER_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"{command[0]} gave no answer in {_ANSWER_SECONDS} s") from None
    except OSError as error:
        raise NoAnswer(f"cannot run {command[0]}: {error.strerror}") from None
    complaints = [line for line in done.stderr.splitlines() if line.strip()]
    others = [line for line in complaints if not re.search(unknown_job, line)]
    if done.returncode and (others or not complaints):
        cause = others[0] if others else f"exit status {done.returncode}"
        raise NoAnswer(f"{command[0]} failed: {cause}")
    return done.stdout
