"""Feeds mutated inputs to our own parsers, guided by coverage. It needs Linux and atheris.

Any input must quickly give a result, or the error that the parser is meant to raise. All else is a find.
Finds are told apart by their type and place, and the smallest input of each is saved with its traceback.
"""

import argparse
import logging
import mmap
import os
import random
import re
import resource
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

NAMES = (
    "journal",
    "gdf",
    "edf",
    "xdf",
    "openvibe",
    "bci2000",
    "neuroscan",
    "egi",
    "tables",
    "matlab",
    "tia",
    "datagrams",
)
SLOW_S, STUCK_S = 2, 10
"""Processor time for one input. Native code cannot be interrupted, so at `STUCK_S` the worker is ended."""
MEMORY_BYTES = 1 << 30
"""On top of what the worker holds once it has read the seeds."""
INPUT_BYTES = 1 << 15
START_S = 120
ROOT = Path(__file__).resolve().parents[1]

TOKEN = re.compile(rb'-?\d[\d.e+-]*|\\?"[^"\\]{0,40}\\?"|true|false|\[[^][]*\]|\{[^{}]*\}')
ODD_TEXTS = [
    *b'0 -1 1 0.5 2048 65535 200000 99999999 1e-7 1e-99 5e-324 1e99 1e308 nan inf NaN null [] {} "" true'.split(),
    *(b"9" * 12, b"9" * 20, b"9" * 400, b"[" * 2000, rb'"\u0000"', rb'"\ud800"', "²".encode()),
]
ODD_NUMBERS = [
    *(struct.pack("<d", x) for x in (float("nan"), float("inf"), 1e308, -1e308, 5e-324, 9e11, -9e11, 2e-9)),
    *(struct.pack("<f", x) for x in (float("nan"), float("inf"), -3e38, 1e-45, 2e-3)),
]


class TooSlow(BaseException):
    """Not an `Exception`, so that no parser can catch it."""


def interrupt(*_):
    raise TooSlow(f"more than {SLOW_S} s")


def mutate(data, most_bytes, seed):
    """Changed bytes seldom make an extreme number or valid JSON, so half of the changes put in whole values."""
    import atheris

    chance = random.Random(seed)
    draw = chance.random()
    if draw < 0.3 and (tokens := list(TOKEN.finditer(data))):
        (start, end), new = chance.choice(tokens).span(), chance.choice(ODD_TEXTS)
        if chance.random() < 0.4:  # in place, for fields of a fixed width
            new = new.ljust(end - start)
            end = start + len(new)
    elif draw < 0.5 and data:
        start, new = chance.randrange(len(data)), chance.choice(ODD_NUMBERS)
        end = start + len(new)
    else:
        return atheris.Mutate(data, most_bytes)
    return (data[:start] + new + data[end:])[:most_bytes]


def place_of(error):
    """The innermost of our own lines. A slow input stops at any line, so there it is the function."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(ROOT / "sessionkit")]
    frame = (own or frames)[-1]
    module = ".".join(Path(frame.filename).with_suffix("").parts[-2:])
    return f"{module}-{frame.name.strip('<>') if isinstance(error, TooSlow) else frame.lineno}"


def keep(folder, find, content, report):
    path = folder / "finds" / f"{find}.input"
    if not path.exists() or len(content) < path.stat().st_size:
        path.write_bytes(content)
        path.with_suffix(".txt").write_text(report, encoding="utf-8", errors="backslashreplace")


def work(name, folder, seconds):
    """Runs in a process of its own, which libFuzzer ends when the time is over."""
    import atheris

    with atheris.instrument_imports(include=["sessionkit"]):
        import sessionkit.storage.sealing  # noqa: F401
        from benchmarks.fuzz_targets import TARGETS

    target, path = TARGETS[name], folder / "current"
    logging.disable()
    warnings.simplefilter("ignore")
    # Each seed must be read without any error. This also gets the slow imports done.
    for number, seed in enumerate(target.seeds()):
        path.write_bytes(target.build(seed))
        target.parse(path)
        (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    held = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
    resource.setrlimit(resource.RLIMIT_AS, (held + MEMORY_BYTES,) * 2)
    signal.signal(signal.SIGVTALRM, interrupt)
    with (folder / "tried").open("r+b") as file:
        tried = memoryview(mmap.mmap(file.fileno(), 0)).cast("Q")

    def attempt(data):
        content = target.build(data)
        path.unlink()  # Some file systems go to the disk when a file is overwritten.
        path.write_bytes(content)
        tried[0] += 1
        signal.setitimer(signal.ITIMER_PROF, STUCK_S)
        try:
            try:
                signal.setitimer(signal.ITIMER_VIRTUAL, SLOW_S)
                target.parse(path)
            finally:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        except target.allowed:
            pass
        except (Exception, TooSlow) as error:
            keep(folder, f"{type(error).__name__}-{place_of(error)}", content, traceback.format_exc())
        signal.setitimer(signal.ITIMER_PROF, 0)

    flags = [f"-max_total_time={seconds}", f"-max_len={INPUT_BYTES}", f"-artifact_prefix={folder}/"]
    atheris.Setup([name, *flags, "-rss_limit_mb=0", str(folder / "corpus")], attempt, custom_mutator=mutate)
    atheris.Fuzz()


def run_worker(name, folder, seconds):
    """How the worker died; None if it did not."""
    command = [sys.executable, "-m", "benchmarks.fuzz", name, f"--seconds={seconds}", f"--worker={folder}"]
    environment = os.environ | {"TMPDIR": str(folder), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with (folder / "log").open("wb") as log:
        try:
            code = subprocess.call(
                command, cwd=ROOT, env=environment, stdout=log, stderr=log, timeout=seconds + START_S
            )
        except subprocess.TimeoutExpired:
            return "Blocked"
    return "Stuck" if code == -signal.SIGPROF else f"Died-{abs(code)}" if code else None


def fuzz(name, seconds, out):
    """The number of inputs tried, and the finds. After a worker's death, the next goes on from its corpus."""
    with tempfile.TemporaryDirectory() as temporary:
        folder, tried = Path(temporary), 0
        (folder / "corpus").mkdir()
        (folder / "finds").mkdir()
        deadline_s = time.monotonic() + seconds
        while (left_s := round(deadline_s - time.monotonic())) > 0:
            (folder / "tried").write_bytes(bytes(8))
            death = run_worker(name, folder, left_s)
            log = (folder / "log").read_text(errors="replace")[-3000:]
            if not (count := int.from_bytes((folder / "tried").read_bytes(), sys.byteorder)):
                sys.exit(f"The worker for {name} did not start:\n{log}")
            tried += count
            if death:
                keep(folder, death, (folder / "current").read_bytes(), log)
        finds = sorted(path.stem for path in (folder / "finds").glob("*.input"))
        if finds:
            shutil.copytree(folder / "finds", out / name, dirs_exist_ok=True)
        return tried, finds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(NAMES)}; by default all")
    parser.add_argument("--seconds", type=int, default=180, help="for each target")
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"), help="the folder for the finds")
    parser.add_argument("--worker", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := [name for name in options.targets if name not in NAMES]:
        parser.error(f"There is no target {unknown[0]}. Choose from {', '.join(NAMES)}.")
    if options.seconds < 1:
        parser.error("--seconds must be 1 or more.")
    if options.worker:
        work(options.targets[0], options.worker, options.seconds)
    total = 0
    print(f"{'Target':12}{'Inputs tried':>14}{'Finds':>7}")
    for name in options.targets or NAMES:
        tried, finds = fuzz(name, options.seconds, options.out)
        print(f"{name:12}{tried:>14,}{len(finds):>7}", *finds, sep="\n    ", flush=True)
        total += len(finds)
    if total:
        print(f"The smallest input of each find is in {options.out}, with its traceback.")
    sys.exit(bool(total))


if __name__ == "__main__":
    main()
