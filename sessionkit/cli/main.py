"""The `sessionkit` program: finds the command, and turns trouble into a message and an exit status."""

import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from sessionkit.cli.defaults import WithDefaults
from sessionkit.cli.printing import UNUSABLE, tell
from sessionkit.errors import SessionkitError, logger
from sessionkit.version import __version__

COMMANDS = (
    "demo", "sources", "view", "config", "record", "train", "use", "replay", "tune", "compare", "report",
    "list", "mark", "move", "info", "check", "recover", "import", "export", "stream", "game",
)  # fmt: skip
_INTERRUPTED = 130


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"Warning: {record.getMessage()}")


def _version(asked: bool) -> None:
    if asked:
        print(f"sessionkit {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Record, train and replay motor-imagery BCI sessions, bit for bit. New here? Try: sessionkit demo"""


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_program)
    for name in commands:
        module = f"{name}_" if name in ("import", "list") else name
        found = importlib.import_module(f"sessionkit.cli.{module}")
        app.command(name, cls=getattr(found, "Help", WithDefaults), short_help=found.command.__doc__)(
            found.command
        )
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line in this process, and return its exit status."""
    handler = _Warnings()
    logger.addHandler(handler)
    try:
        build_app([name for name in arguments[:1] if name in COMMANDS] or COMMANDS)(
            list(arguments), "sessionkit"
        )
    except SystemExit as stop:
        return int(stop.code or 0)
    except SessionkitError as error:
        tell(f"Error: {error}")
        return UNUSABLE
    except OSError as error:
        place = f" {error.filename}:" if error.filename else ""
        tell(
            f"Error:{place} {error.strerror or error}. Check the path, its permissions and the free disk space."
        )
        return UNUSABLE
    except MemoryError:
        tell("Error: out of memory. Close other programs, or work on fewer runs at once.")
        return UNUSABLE
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        logger.removeHandler(handler)
    return 0


def main() -> None:
    # Our matrices are small: BLAS threads only slow them down, and would compete with a live run.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A legacy Windows code page has no µ or →.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # A third of a short command's time went to the collector walking freshly imported modules, and again at exit.
    gc.set_threshold(100_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
