import io
import logging
import os
import subprocess
import sys
import threading
from contextlib import closing, suppress
from dataclasses import replace

import pytest

from sessionkit.display.console import open_console
from sessionkit.errors import logger, warn
from tests.display.statuses import racing
from tests.display.waiting import until

RUN = """
import fcntl, sys, termios, time
from sessionkit.display.console import open_console
from sessionkit.errors import warn
from tests.display.statuses import racing
import signal; signal.signal(signal.SIGHUP, lambda *_: setattr(sys, "hung_up", True))
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
console = open_console()
console.update(racing())
warn("Mind the [cable]")
while not (actions := console.poll()) and not hasattr(sys, "hung_up"):
    time.sleep(0.01)
if actions and actions[0].name == "bad-trial":
    raise RuntimeError("a bug")
warn("One more")
console.close()
print("Sealed.", file=sys.stderr, flush=True)
print([action.name for action in actions])
"""


def test_a_fast_run_prints_few_lines_but_every_gap_and_the_drift(capsys):
    status = racing(simulated=True)
    with closing(open_console()) as console:
        for step in range(3000):
            drift = f"Toward feet, {step}%." if 1000 <= step < 1020 and step % 2 else ""
            gaps = (step >= 2000) + (step == 2999)
            console.update(replace(status, elapsed_s=step, drift_warning=drift, gaps=gaps))
    printed = capsys.readouterr()
    assert printed.out == ""
    assert [line for line in printed.err.splitlines() if " | " not in line] == [
        "anna 2026-03-02 race (SIMULATED)",
        "Warning: 16:41 Drift: Toward feet, 1001%.",
        "Warning: 33:20 So far 1 gap.",
        "Warning: 49:59 So far 2 gaps.",
    ]
    assert len(printed.err.splitlines()) < 8


def test_a_long_run_gets_a_line_of_progress(capsys, monkeypatch):
    monkeypatch.setattr("sessionkit.display.console._LINE_EVERY_S", 0)
    with closing(open_console()) as console:
        console.update(racing(last_command=(70, "feet")))
        until(
            lambda: "01:15, 01:35 left | 3 trials | last command feet | flat: E7" in capsys.readouterr().err
        )


def test_it_borrows_the_loggers_handlers_and_gives_them_back(capsys, monkeypatch):
    usual = io.StringIO()
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(usual)])
    with closing(open_console()):
        warn("During\x1b[2J")
    warn("After")
    assert usual.getvalue() == "After\n"
    assert capsys.readouterr().err == "Warning: 00:00 During\\x1b[2J\n"


def test_a_stuck_stream_holds_up_neither_updates_nor_warnings(monkeypatch):
    entered, freed = threading.Event(), threading.Event()

    class Stuck(io.StringIO):
        def write(self, text):
            entered.set()
            assert freed.wait(60)
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", Stuck())
    with closing(open_console()) as console:
        console.update(racing())
        assert entered.wait(60)
        for index in range(1000):
            warn(f"Trouble {index}")
        console.update(racing(free_bytes=5_000_000))
        assert sys.stderr.getvalue() == ""
        freed.set()
    for expected in ("801 earlier warnings", "Trouble 999", "only 5 MB free"):
        assert expected in sys.stderr.getvalue()


class Terminal:
    """A pseudo-terminal in which a short run has opened its console."""

    def __init__(self, folder):
        self.termios = pytest.importorskip("termios")
        self.outer, self.inner = os.openpty()
        self.before, self.seen = self.mode(), b""
        os.set_blocking(self.outer, False)
        self.run = subprocess.Popen(
            [sys.executable, "-c", RUN],
            stdin=self.inner,
            stderr=self.inner,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"},
            start_new_session=True,
        )
        until(lambda: b" reset" in self.read())

    def mode(self):
        return self.termios.tcgetattr(self.outer)

    def read(self):
        with suppress(BlockingIOError):
            self.seen += os.read(self.outer, 1 << 16)
        return self.seen


@pytest.fixture
def terminal(pytestconfig):
    terminal = Terminal(pytestconfig.rootpath)
    yield terminal
    terminal.run.kill()
    terminal.run.communicate()
    for descriptor in (terminal.inner, terminal.outer):
        with suppress(OSError):
            os.close(descriptor)


@pytest.mark.parametrize("keys", [b"\x13\x1a\x1cq", b"b", b"\x03"], ids=["stop", "a bug", "ctrl-c"])
def test_the_terminal_is_restored_and_the_warnings_stay_on_every_way_out(terminal, keys):
    assert terminal.mode() != terminal.before
    os.write(terminal.outer, keys)
    until(lambda: terminal.read() and terminal.run.poll() is not None)
    assert terminal.mode() == terminal.before
    assert terminal.run.stdout.read() == (b"['stop']\n" if keys.endswith(b"q") else b"")
    assert b"Mind the [cable]" in terminal.read().partition(b"\x1b[?25h\x1b[?1049l")[2]


def test_a_vanished_terminal_raises_nothing_in_the_console_or_after_it(terminal):
    os.close(terminal.outer)
    terminal.outer = -1
    assert terminal.run.stdout.read() == b"[]\n"
    assert terminal.run.wait(60) == 0
