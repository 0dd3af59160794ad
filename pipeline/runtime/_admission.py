"""Letting a task run only on a worker that has this very qstudy."""

import pickle
import socket
from collections.abc import Callable
from typing import Any, NamedTuple

from distributed import get_worker

_MARK = "this worker cannot serve the run of qstudy"


class Refusal(NamedTuple):
    address: str
    name: str
    host: str
    cause: str

    def __str__(self) -> str:
        named = "" if self.name == self.address else f"{self.name} at "
        return f"worker {named}{self.address} on {self.host}"


def as_refusal(error: object) -> Refusal | None:
    if isinstance(error, RuntimeError) and error.args[:1] == (_MARK,):
        return Refusal(*error.args[1:])
    return None


def make_guard(version: str) -> Callable[..., Any]:
    """A function that calls a pickled one with the worker and further arguments, or refuses.

    It must work where qstudy is missing or laid out otherwise. Being nested, it travels as code,
    and it uses nothing of qstudy's until the version is known to be right.
    """

    def guard(pickled_call: bytes, *arguments: Any, dask_worker: Any = None) -> Any:
        worker = dask_worker or get_worker()

        def refusal(cause: object) -> RuntimeError:
            who = worker.address, str(worker.name), socket.gethostname()
            return RuntimeError(_MARK, *who, str(cause))

        try:
            from pipeline.runtime._version import require_version

            require_version(version)
            call = pickle.loads(pickled_call)
        except ImportError as error:
            cause = f"it lacks qstudy {version} ({error}); install the same commit there"
            raise refusal(cause) from None
        except Exception as error:  # noqa: BLE001 - another version may raise anything
            raise refusal(error) from None
        from pipeline.runtime._errors import Unfit

        try:
            return call(worker, *arguments)
        except Unfit as error:
            raise refusal(error) from None

    return guard
