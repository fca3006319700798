"""What `sessionkit replay` prints for people."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from sessionkit.cli.printing import table
from sessionkit.errors import printable
from sessionkit.times import clock

if TYPE_CHECKING:
    from sessionkit.analysis.batch import Result
    from sessionkit.analysis.postmortem import Diagnosis

_WIDEST = 110


def result_lines(results: "Sequence[Result]", swept: bool) -> Iterator[str]:
    results = [result for result in results if "error" not in result.figures]
    if not swept:
        for result in results:
            yield from _run_lines(result.figures)
            yield from diagnosis_lines(result.diagnosis) if result.diagnosis else ()
            if rows := result.figures.get("shorter_trials"):
                from sessionkit.analysis.basket import shorter_trial_lines

                yield from shorter_trial_lines(rows)
        return
    for _, group in groupby(results, key=lambda result: result.path):
        own = list(group)
        yield f"{_title(own[0].figures)}: {len(own)} what-ifs."
        yield from _side_by_side([(result.figures["set"], _outcome(result)) for result in own])


def diagnosis_lines(diagnosis: "Diagnosis") -> Iterator[str]:
    """The findings, the heart rate and the what-ifs."""
    for number, finding in enumerate(diagnosis.findings, 1):
        yield from _wrapped(f"{finding.kind}: {finding.text}", f"  {number}. ")
    if not diagnosis.findings:
        yield (
            "  No findings."
            if diagnosis.outcome
            else "  No findings. Only the signals were examined; for a decoder too, add --model."
        )
    for note in diagnosis.notes:
        yield from _wrapped(note, "  ")
    if diagnosis.heart_rate:
        rates = sorted(bpm for _, bpm in diagnosis.heart_rate)
        yield f"  Heart rate: {rates[len(rates) // 2]:.0f} bpm ({rates[0]:.0f} to {rates[-1]:.0f})."
    if diagnosis.outcome and diagnosis.what_ifs:
        outcomes = (diagnosis.outcome, *diagnosis.what_ifs)
        yield from _side_by_side([(outcome.settings, outcome.figures) for outcome in outcomes])


def _wrapped(text: str, first: str) -> list[str]:
    """Only on a terminal, so that a search in a log finds whole sentences."""
    if not sys.stdout.isatty():
        return [first + text]
    width, indent = min(shutil.get_terminal_size().columns, _WIDEST), " " * len(first)
    return textwrap.wrap(
        printable(text),
        max(width, 40),
        initial_indent=first,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def _title(run: Mapping[str, Any]) -> str:
    return f"{run['path']} ({clock(run['duration_s'])}{', simulated pilot' * run['simulated']})"


def _run_lines(run: Mapping[str, Any]) -> Iterator[str]:
    yield f"{_title(run)}: {_verdict(run)}"
    if run["digest"]:
        yield f"  Digest: {run['digest']}"
        if run["accuracy"] is not None:
            yield f"  Trials right: {run['accuracy']:.1%} of {len(run['trials'])}"
        shares = ", ".join(f"{name} {share:.0%}" for name, share in run["class_share"].items())
        blocked = f"Blocked: {run['blocked_share']:.0%} of the time."
        yield f"  Led: {shares}. Commands: {len(run['commands'])}. {blocked}"


def _verdict(run: Mapping[str, Any]) -> str:
    if run["verified"] is None:
        changed = f" ({', '.join(run['set'])})" * bool(run["set"])
        return (
            f"a what-if{changed}, so there is nothing to verify."
            if run["digest"]
            else "nothing was decoded live."
        )
    if not run["verified"]:
        return f"NOT verified: {run['first_difference']['text']}."
    if run["verified_until"] is not None:
        return f"verified up to sample {run['verified_until']}, where the live outputs were cut short."
    return "verified. The replay equals the live outputs, bit for bit."


def _outcome(result: "Result") -> Mapping[str, Any]:
    if result.diagnosis and result.diagnosis.outcome:
        return result.diagnosis.outcome.figures
    return result.figures | {"commands": len(result.figures["commands"]), "commands_right": None}


def _side_by_side(outcomes: Sequence[tuple[Sequence[str], Mapping[str, Any]]]) -> list[str]:
    from sessionkit.analysis.comparing import comparison_rows

    return table(comparison_rows([(", ".join(settings), figures) for settings, figures in outcomes]))
