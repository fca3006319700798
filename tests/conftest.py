import atexit
import gc
import importlib
import json
import os
import shutil
import subprocess
import tempfile
import uuid
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Before anything imports pylsl: without this file LSL multicasts on the local network.
# The session id hides this process's streams from other test runs.
_private = Path(tempfile.mkdtemp(), "lsl_api.cfg")
atexit.register(shutil.rmtree, _private.parent, ignore_errors=True)
_loopback = Path(__file__).with_name("lsl_api.cfg").read_text()
_private.write_text(_loopback.replace("[lab]", f"[lab]\nSessionID = {uuid.uuid4().hex}"))
os.environ["LSLAPICFG"] = str(_private)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
os.environ.pop("SESSIONKIT_WORKSPACE", None)
importlib.import_module("tests.today")
# Both only save time: the tests start many processes, and the command line sets the same threshold.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
gc.set_threshold(100_000)
# So does this, in the processes started from here: glibc keeps freed arrays' memory for the next ones.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(256 << 20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 << 20))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

LONGEST_FIRST = (
    "tests/test_manual.py",
    "tests/training/test_real_accuracy.py",
    "tests/faults/test_lsl_runs.py",
    "tests/test_released.py",
    "tests/reports/",
    "tests/display/test_live_runs.py",
    "tests/faults/",
    "tests/paradigms/",
)


def pytest_collection_modifyitems(config, items):
    """Parallel workers finish together if the long files start first, and those with few tests come last."""
    if not hasattr(config, "workerinput"):
        return
    sizes = Counter(item.path for item in items)

    def place(item):
        ranks = (rank for rank, start in enumerate(LONGEST_FIRST) if item.nodeid.startswith(start))
        return next(ranks, len(LONGEST_FIRST)), -sizes[item.path], item.path

    items.sort(key=place)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("SESSIONKIT_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"No test may skip here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("SESSIONKIT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set SESSIONKIT_TEST_DATA (see docs/development.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def program():
    """Finds a system program, or skips."""
    return lambda name: shutil.which(name) or pytest.skip(f"needs the program {name}")


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder, and checks its exit status."""
    from sessionkit.cli.main import run

    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        result = Result(code, *capsys.readouterr())
        assert status is None or code == status, result.err + result.out
        return result

    return call


@pytest.fixture
def rough_figures(monkeypatch):
    """Figures are built and drawn, but their margins are not fitted, which is most of their cost.

    For a test that never opens its page, when another test makes that kind of page in full.
    """
    from matplotlib.figure import Figure

    save = Figure.savefig

    def save_unfitted(figure, *arguments, **options):
        figure.set_layout_engine(None)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", save_unfitted)


@pytest.fixture(scope="session")
def x_server(program):
    """The name of a display of 1280 × 720 that exists only in memory."""
    reading, writing = os.pipe()
    command = [program("Xvfb"), "-displayfd", str(writing), "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    server = subprocess.Popen([*command, "-noreset"], pass_fds=[writing], stderr=subprocess.DEVNULL)
    os.close(writing)
    with os.fdopen(reading) as answer:
        number = answer.readline().strip()
    assert number, "Xvfb did not start"
    yield f":{number}"
    server.terminate()
    server.wait()


@pytest.fixture
def xdotool(x_server, program, monkeypatch):
    """Puts windows on that display, and returns a function that works its mouse and keyboard."""
    monkeypatch.setenv("DISPLAY", x_server)
    monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
    monkeypatch.setenv("SDL_FRAMEBUFFER_ACCELERATION", "0")

    def call(*arguments):
        command = [program("xdotool"), *map(str, arguments)]
        return subprocess.run(command, check=True, capture_output=True, text=True, timeout=30).stdout.strip()

    return call


OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="session")
def browser(program):
    executable = program("chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=OFFLINE)
        yield chromium
        chromium.close()
