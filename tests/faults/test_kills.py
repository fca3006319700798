"""Processes that die without warning."""

import os
import random
import signal
from pathlib import Path

import numpy as np
import pytest

from sessionkit.storage.runs import read_run
from tests.faults.conftest import SMALL_PILOT
from tests.senders import Amplifier

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def dying_at(event, name):
    """Code that makes a process kill itself just as it is about to do `event` to a file called `name`."""
    return (
        "import fnmatch, os, sys\n"
        f"sys.addaudithook(lambda event, arguments: event == {event!r} "
        f"and fnmatch.fnmatch(str(arguments[0]), {name!r}) and os.kill(os.getpid(), 9))"
    )


def files():
    return sorted(path.name for path in Path("sessions").glob("*/*/*"))


def test_a_kill_at_a_random_moment_leaves_the_start_of_the_run_and_it_verifies(start, cli, small_model):
    arguments = (
        "record",
        "free",
        "--source",
        "sim",
        "--fast",
        *SMALL_PILOT,
        "--model",
        small_model,
        "--json",
    )
    recorder = start(*arguments, "--duration", 36_000, "--session", "2026-03-02")
    recorder.until_recording(random.Random(0).randrange(10_000, 1_000_000))
    recorder.kill()
    assert "sessionkit recover" in cli("list").err
    (path,) = cli("recover", "--json").json["paths"]
    assert cli("replay", path, "--verify-only", "--json").json["verified"] is True
    assert files() == ["01-free.h5"]
    kept = read_run(Path(path)).samples
    whole = cli(*arguments, "--duration", len(kept) / 250, "--session", "2026-03-02", "--workspace", "again")
    assert np.array_equal(kept, read_run(Path(whole.json["path"])).samples)


def test_whatever_came_a_second_before_the_kill_is_kept(start, cli):
    with Amplifier() as amplifier:
        recorder = start("record", "free", "--source", f"lsl:{amplifier.name}")
        recorder.until_recording()
        amplifier.silent = True
        recorder.until(lambda: "NO SIGNAL" in recorder.err)
        recorder.kill()
    (path,) = cli("recover", "--json").json["paths"]
    counter = read_run(Path(path)).samples[:, 0]
    assert np.array_equal(counter, np.arange(counter[0], amplifier.last + 1))


def test_kills_at_each_step_of_sealing_lose_nothing(start, cli, small_model):
    run = (
        "record",
        "free",
        "--source",
        "sim",
        "--fast",
        *SMALL_PILOT,
        "--model",
        small_model,
        "--duration",
        20,
    )
    start(*run, before=dying_at("open", "*.partial.h5")).ends(-signal.SIGKILL)
    for step in (("os.link", "*.partial.h5"), ("os.remove", "*.journal")):
        start("recover", before=dying_at(*step)).ends(-signal.SIGKILL)
    assert {"01-free.h5", "01-free.journal"} <= set(files())
    (path,) = cli("recover", "--json").json["paths"]
    replayed = cli("replay", path, "--verify-only", "--json").json
    assert (replayed["verified"], replayed["verified_until"]) == (True, None)
    assert len(read_run(Path(path)).samples) == 20 * 250
    assert files() == ["01-free.h5"]
