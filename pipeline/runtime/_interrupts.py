"""Keeping Ctrl-C from being lost.

Python runs a signal's handler wherever the main thread happens to be. In a finalizer or a callback
of the garbage collector the handler's exception is dropped, and a library may catch it too.
"""

import contextlib
import functools
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from types import FrameType
from typing import Any

Handler = Callable[[int, FrameType | None], Any]

_raised: list[BaseException] = []
_importing = threading.RLock()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def raise_if_interrupted() -> None:
    """Raise again what a handler has raised. Every loop that waits calls this."""
    if _raised and _in_main_thread():
        raise _raised[0]


@contextlib.contextmanager
def remembering_interrupts(handlers: Mapping[int, Handler] | None = None) -> Iterator[None]:
    """End with an exception that a handler raised, whatever became of it at the time.

    Without `handlers`, this watches the present handler of Ctrl-C.
    """
    if not _in_main_thread():
        yield
        return
    if handlers is None:
        present = signal.getsignal(signal.SIGINT)
        handlers = {signal.SIGINT: present} if callable(present) else {}
    with contextlib.ExitStack() as stack:
        stack.callback(_forget, len(_raised))
        stack.callback(raise_if_interrupted)
        stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = functools.partial(_report_unless_remembered, sys.unraisablehook)
        for number, handler in handlers.items():
            previous = signal.signal(number, functools.partial(_remember, handler))
            stack.callback(signal.signal, number, previous)
        yield


def _remember(handler: Handler, number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as error:
        _raised.append(error)
        raise


def _forget(kept: int) -> None:
    del _raised[kept:]


def _report_unless_remembered(report: Callable[[Any], object], dropped: Any) -> None:
    if dropped.exc_value not in _raised:
        report(dropped)


@contextlib.contextmanager
def signal_handlers_kept() -> Iterator[None]:
    """Ignore this thread's attempts to set a handler.

    Importing dask-jobqueue makes Ctrl-C exit with status 0, and fails outside the main thread,
    where no handler may be set. Putting the old handler back would mend only the first.
    """
    with _importing:
        set_handler, thread = signal.signal, threading.current_thread()

        def unless_importing(number: Any, handler: Any) -> Any:
            if threading.current_thread() is thread:
                return signal.getsignal(number)
            return set_handler(number, handler)

        signal.signal = unless_importing  # type: ignore[assignment]
        try:
            yield
        finally:
            signal.signal = set_handler
