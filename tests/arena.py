"""A small simulated race day, recorded once for all tests of the post-mortem."""

import atexit
import contextlib
import io
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

from sessionkit.cli.main import run

ONSET_S, START_S = 60, 150
AROUSAL = ("sim.shift=arousal", f"sim.shift_at_s={ONSET_S}", "sim.shift_ramp_s=40", f"race.wait_s={START_S}")


@cache
def _workspace():
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = run([*arguments, "--workspace", str(_workspace()), "--session", "2026-01-05", "--json"])
    assert status == 0, err.getvalue()
    return json.loads(out.getvalue())


def _record(protocol, *more, settings=()):
    flags = [f"--set={setting}" for setting in ("sim.channels=16", "sim.rate_hz=128", *settings)]
    return Path(
        _command("record", protocol, "--source", "sim:1", "--headless", "--fast", *flags, *more)["path"]
    )


@cache
def calibration():
    """The rest run, then the calibration runs."""
    return [_record(protocol) for protocol in ("rest", "game-calibration", "game-calibration")]


@cache
def model(pipeline):
    calibration()
    return Path(_command("train", "--pipeline", pipeline, "--set", "repeats=1")["model"])


@cache
def recorded(protocol, pipeline, *settings):
    """The path of a run with these settings.

    Each is the first after calibration, so that it does not depend on which tests ran before.
    """
    path = _record(protocol, "--model", str(model(pipeline)), settings=settings)
    return path.rename(Path(tempfile.mkdtemp(prefix=".", dir=_workspace()), f"{protocol}.h5"))
