"""One run at a time on a store, on any storage and with no lock that a dead run could leave.

A run writes a claim file of its own and then looks for others, so of two that start together
at least one sees the other. A claim is dead if its process is gone from this machine, or if its
heartbeat stands still. Removing a dead claim also fences off that run's surviving workers, which
look for their claim before every write.
"""

import contextlib
import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from pipeline._errors import StudyError
from pipeline._replacing import PARTIAL
from pipeline.store._folder import Folder, StorageError

WORK_FOLDER = ".qstudy"
BEAT_SECONDS = 2.0
MISSED_BEATS = 10
_CLAIM, _BEAT = ".claim", ".beat"
_ATTEMPTS = 3


@dataclass(frozen=True)
class Claim:
    """A run's right to write to a folder. Workers carry a copy."""

    folder: Folder
    token: str

    @property
    def work(self) -> Folder:
        return self.folder / WORK_FOLDER

    def check(self) -> None:
        if self.work.read(self.token + _CLAIM) is None:
            raise StorageError(
                f"this run's claim on {self.folder} is not there: the run has ended, another has "
                "taken over, or this machine does not share the store; workers need a shared "
                "file system or an object store's URL"
            )

    def probe(self) -> None:
        """Prove that this process sees the same folder as the run, and can write to it."""
        self.check()
        name = f"{self.token}.{uuid.uuid4().hex}"
        self.work.write({name: b""})
        self.work.remove(name)

    def clear_work(self) -> None:
        """Remove all that runs have kept in the work folder, but for their claims."""
        for name in self.work.names():
            if not name.endswith((_CLAIM, _BEAT, PARTIAL)):
                self.work.remove(name)

    def _withdraw(self) -> None:
        for name in self.work.names():
            if name.startswith(self.token):
                self.work.remove(name)


@contextlib.contextmanager
def claimed(folder: Folder, beat_seconds: float = BEAT_SECONDS) -> Iterator[Claim]:
    """Hold the folder, or raise `StudyError` if a live run does."""
    with contextlib.ExitStack() as stack:
        for attempt in range(1, _ATTEMPTS + 1):
            claim = stack.enter_context(_announced(folder, beat_seconds))
            rival = _live_rival(claim)
            if rival is None:
                yield claim
                return
            stack.close()
            if attempt == _ATTEMPTS:
                raise StudyError(
                    f"{folder} is in use by process {rival['pid']} on {rival['host']}; "
                    "wait for that run, stop it, or name another store"
                )
            # Two runs that started together have both withdrawn; one returns first.
            time.sleep(random.uniform(0.02, 0.3))


@contextlib.contextmanager
def _announced(folder: Folder, beat_seconds: float) -> Iterator[Claim]:
    claim = Claim(folder, uuid.uuid4().hex)
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "pid_space": _pid_space(),
        "born": psutil.Process().create_time(),
        "beat_seconds": beat_seconds,
    }
    stop = threading.Event()
    heart = threading.Thread(target=_beat, args=(claim, beat_seconds, stop), daemon=True)
    files = {claim.token + _CLAIM: json.dumps(owner).encode()}
    try:
        claim.work.write(files)
    except StorageError:
        # A run that was just leaving may have removed the empty work folder under this one.
        claim.work.write(files)
    heart.start()
    try:
        yield claim
    finally:
        stop.set()
        heart.join()
        with contextlib.suppress(StorageError):
            claim._withdraw()
        claim.work.remove_if_empty()
        folder.remove_if_empty()


def _beat(claim: Claim, seconds: float, stop: threading.Event) -> None:
    while not stop.wait(seconds):
        with contextlib.suppress(StorageError):
            claim.check()
            claim.work.write({claim.token + _BEAT: uuid.uuid4().bytes})


def _claims(folder: Folder) -> Iterator[tuple[Claim, dict[str, Any]]]:
    work = folder / WORK_FOLDER
    for name in work.contents():
        if name.endswith(_CLAIM) and (content := work.read(name)):
            yield Claim(folder, name.removesuffix(_CLAIM)), json.loads(content)


def is_claimed(folder: Folder) -> bool:
    """Whether some run holds the folder, as far as can be told without waiting."""
    return any(_process_lives(owner) is not False for _, owner in _claims(folder))


def _live_rival(claim: Claim) -> dict[str, Any] | None:
    """The owner of another live claim, if any. Dead claims are removed on the way."""
    for rival, owner in _claims(claim.folder):
        if rival != claim:
            alive = _process_lives(owner)
            if _heart_beats(rival, owner["beat_seconds"]) if alive is None else alive:
                return owner
            rival._withdraw()
    return None


def _process_lives(owner: dict[str, Any]) -> bool | None:
    """None if this machine cannot tell."""
    if (owner["host"], owner["pid_space"]) != (socket.gethostname(), _pid_space()):
        return None
    try:
        process = psutil.Process(owner["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Another birth time means a reused number or an adjusted clock.
        return True if process.create_time() == owner["born"] else None
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _heart_beats(rival: Claim, beat_seconds: float) -> bool:
    """Watch for a change rather than read a time, because machines' clocks differ."""
    first = rival.work.read(rival.token + _BEAT)
    deadline = time.monotonic() + MISSED_BEATS * beat_seconds
    while time.monotonic() < deadline and rival.work.read(rival.token + _CLAIM):
        time.sleep(beat_seconds / 4)
        if rival.work.read(rival.token + _BEAT) not in (first, None):
            return True
    return False


def _pid_space() -> str:
    """Tells apart containers and machines that share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return ""
