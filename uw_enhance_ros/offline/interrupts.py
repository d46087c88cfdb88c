"""Turns the signals that end an offline run into one KeyboardInterrupt, so that unfinished outputs get removed."""

import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

_interrupted = threading.Event()


class _Interrupt(KeyboardInterrupt):
    """Once a plain KeyboardInterrupt has left an `eval`, as in namedtuple, Python ignores the program's exit code."""


def install_signal_handlers() -> None:
    """Makes SIGTERM and SIGHUP act as Ctrl-C does, and ignores all three after the first, while the run cleans up.

    A signal that the process was told to ignore, as under nohup, stays ignored. Call this only in a process of our own.
    """
    ending_signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handled = [number for number in ending_signals if signal.getsignal(number) != signal.SIG_IGN]

    def interrupt(_number: int, _frame: object) -> None:
        for number in handled:
            signal.signal(number, lambda *_: None)  # With SIG_IGN, Python would complain of a signal that is pending.
        _interrupted.set()
        raise _Interrupt

    def report_unraisable(unraisable: Any) -> None:
        if unraisable.exc_type is not _Interrupt:  # raise_if_interrupted() takes care of that one.
            sys.__unraisablehook__(unraisable)

    sys.unraisablehook = report_unraisable
    for number in handled:
        signal.signal(number, interrupt)


def raise_if_interrupted() -> None:
    """Raises the KeyboardInterrupt again if there was one. An import or a finaliser can swallow the first."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


def interruptible(items: Iterable[T]) -> Iterator[T]:
    """Yields the items until the run is interrupted, for a long loop in a thread that gets no signal."""
    for item in items:
        raise_if_interrupted()
        yield item
