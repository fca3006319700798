"""`replay --baseline`: today's replays against an earlier `replay --json`, run by run."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Self

from sessionkit.errors import SessionkitError
from sessionkit.text_files import decoded

MAX_BYTES = 500_000_000
SAME, CHANGED, MISSING, NEW, UNDECODED = "same", "changed", "missing", "new", "not decoded"
_REMEDY = "Make one with: sessionkit replay FILE... --verify-only --json > OLD.json"
_COUNTS = ("right", "wrong", "missed")


@dataclass(frozen=True, eq=False)
class ReplayRecord:
    """What is compared of one replay."""

    path: str
    settings: tuple[str, ...] = ()
    digest: str | None = None
    duration_s: float | None = None
    accuracy: float | None = None
    commands: int = 0
    first_commands: tuple[int, ...] = ()
    """Right, wrong and missed. The first release did not give them."""

    @classmethod
    def of(cls, run: Mapping[str, Any]) -> Self:
        """From one run's JSON. It raises `KeyError`, `TypeError` or `ValueError` for anything else."""
        if "error" in run:
            return cls(str(run["path"]))
        digest, accuracy, control = run["digest"], run.get("accuracy"), run.get("control")
        return cls(
            str(run["path"]),
            tuple(map(str, run.get("set", ()))),
            None if digest is None else str(digest),
            run.get("duration_s"),
            None if accuracy is None else float(accuracy),
            len(run.get("commands", ())),
            tuple(int(control[key]) for key in _COUNTS) if control else (),
        )

    @property
    def parts(self) -> tuple[str, ...]:
        return PurePosixPath(self.path.replace("\\", "/")).parts


@dataclass(frozen=True)
class BaselineCheck:
    old: ReplayRecord | None
    new: ReplayRecord | None

    @property
    def status(self) -> str:
        if not (self.old and self.old.digest):
            return NEW if self.new and self.new.digest else UNDECODED
        if not (self.new and self.new.duration_s is not None):
            return MISSING
        return SAME if self.old.digest == self.new.digest else CHANGED

    @property
    def is_scored_otherwise(self) -> bool:
        return bool(self.status == SAME and self.old and self.new and self.old.accuracy != self.new.accuracy)

    @property
    def name(self) -> str:
        own = self.new or self.old
        assert own
        return own.path + f" with {', '.join(own.settings)}" * bool(own.settings)

    @property
    def text(self) -> str:
        if self.status == CHANGED:
            return f"changed. {' '.join(self._changes())}"
        if self.is_scored_otherwise:
            return f"the same outputs, but its cues or marks differ. {' '.join(self._changes())}"
        return {
            SAME: "the same.",
            MISSING: "missing. It is in the baseline, but was not replayed now.",
            NEW: "not in the baseline, so it was not checked.",
            UNDECODED: "nothing was decoded, so it was not checked.",
        }[self.status]

    def _changes(self) -> Iterator[str]:
        old, new = self.old, self.new
        assert old and new
        if not new.digest:
            yield "Nothing was decoded now. Give the --model of the baseline."
            return
        was, now = ("–" if each.accuracy is None else f"{each.accuracy:.1%}" for each in (old, new))
        yield f"Accuracy: {was} before, {now} now. Commands: {old.commands} before, {new.commands} now."
        if any(old.first_commands) and new.first_commands:
            was, now = (" / ".join(map(str, each.first_commands)) for each in (old, new))
            yield f"First command right/wrong/missed: {was} before, {now} now."

    def for_json(self) -> dict[str, object]:
        def figures(run: ReplayRecord | None) -> dict[str, object] | None:
            return (
                None
                if run is None
                else {key: getattr(run, key) for key in ("digest", "accuracy", "commands")}
            )

        own = self.new or self.old
        assert own
        return {
            "path": own.path,
            "set": own.settings,
            "status": self.status,
            "before": figures(self.old),
            "now": figures(self.new),
        }


def read_baseline(path: Path) -> list[ReplayRecord]:
    if not path.is_file():
        raise SessionkitError(f"There is no baseline {path}. {_REMEDY}")
    if path.stat().st_size > MAX_BYTES:
        raise SessionkitError(
            f"{path} is over {MAX_BYTES // 10**6} MB, which no baseline is. Check the path."
        )
    if not (text := decoded(path.read_bytes())[0].strip("\ufeff\x1a \t\r\n")):
        raise SessionkitError(
            f"{path} is empty. A shell's > empties a file before the command reads it. {_REMEDY}"
        )
    try:
        whole = json.loads(text)
        runs = [ReplayRecord.of(run) for run in whole.get("runs", [whole])]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        raise SessionkitError(f"{path} is not the output of replay --json alone. {_REMEDY}") from None
    if not any(run.digest for run in runs):
        raise SessionkitError(
            f"Nothing was decoded in the runs of {path}, so it can check nothing. Make it with --model."
        )
    return runs


def against_baseline(old: Sequence[ReplayRecord], new: Sequence[ReplayRecord]) -> list[BaselineCheck]:
    """Today's replays in their order, and then those that only the baseline has.

    An archive may have moved since, so a run is known by its path, or else by its digest, or else by its length
    and the end of its path.
    """
    left, found = dict.fromkeys(old), dict[ReplayRecord, ReplayRecord]()
    keys: list[Callable[[ReplayRecord], object]] = [
        lambda run: (run.parts, run.settings),
        lambda run: (run.parts, run.digest),
        lambda run: run.parts,
        lambda run: run.digest or object(),
        *(lambda run, n=n: (run.parts[-n:], str(run.duration_s), run.settings) for n in (3, 2, 1)),
        *(lambda run, n=n: (run.parts[-n:], str(run.duration_s)) for n in (3, 2, 1)),
    ]
    for key in keys:
        waiting: dict[object, list[ReplayRecord]] = {}
        for run in left:
            waiting.setdefault(key(run), []).append(run)
        for run in new:
            if run not in found and (fitting := waiting.get(key(run))):
                found[run] = fitting.pop(0)
                del left[found[run]]
    return [BaselineCheck(found.get(run), run) for run in new] + [BaselineCheck(run, None) for run in left]


def has_failed(checks: Sequence[BaselineCheck]) -> bool:
    return any(check.status in (CHANGED, MISSING) for check in checks)


def baseline_lines(checks: Sequence[BaselineCheck], path: Path) -> list[str]:
    statuses = [check.status for check in checks]
    counts = [
        f"{statuses.count(each)} {each}"
        for each in (SAME, CHANGED, MISSING, NEW, UNDECODED)
        if each in statuses
    ]
    return [
        f"Against the baseline {path}: {', '.join(counts)}.",
        *(
            f"  {check.name}: {check.text}"
            for check in checks
            if check.status != SAME or check.is_scored_otherwise
        ),
    ]
