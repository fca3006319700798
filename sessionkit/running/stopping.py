"""Turning the signals that ask a program to stop into a flag."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Ctrl-C, a polite kill and a closed terminal end the run in good order, and cannot break off the sealing."""
    stop, previous = threading.Event(), {}
    with suppress(ValueError):  # only the main thread may handle signals
        for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
            if number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN:
                continue  # under nohup
            previous[number] = signal.signal(number, lambda *_: stop.set())
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
