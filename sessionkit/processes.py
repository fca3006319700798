"""Our own helper processes, and the pickles on the pipes to them. Those are safe, as both ends are ours. Private."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import IO, Any


def start_module(name: str, defaults: Mapping[str, str] | None = None) -> subprocess.Popen[bytes]:
    """Runs one of our modules, with pipes for its input and output. `defaults` are for its environment."""
    ours = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    # Not multiprocessing: its spawn would run a user's script a second time. A group of its own keeps the
    # terminal's Ctrl-C away, and -P keeps modules in the current folder from standing in for ours.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**(defaults or {}), **os.environ, **ours},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def crashes(code: str, path: os.PathLike[str]) -> bool:
    """Whether a line of Python takes a fresh interpreter down, with `path` as `sys.argv[1]`. An error is no crash."""
    trial = subprocess.run([sys.executable, "-P", "-c", code, path], capture_output=True, check=False)
    return trial.returncode not in (0, 1)


def send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Iterator[Any]:
    """The messages on a pipe, until its other end is gone."""
    while True:
        try:
            yield pickle.load(pipe)
        except (EOFError, OSError, pickle.UnpicklingError):
            return


def give_way() -> None:
    """Lowers this process's priority, so that a recording comes first."""
    if sys.platform == "win32":
        import ctypes

        this_process, below_normal = ctypes.c_void_p(-1), 0x4000
        ctypes.windll.kernel32.SetPriorityClass(this_process, below_normal)
    else:
        os.nice(10)
