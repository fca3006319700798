"""What `sessionkit replay` prints for people."""

import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from sessionkit.errors import printable
from sessionkit.postmortem.batch import Failure, Result
from sessionkit.postmortem.diagnosis import Diagnosis
from sessionkit.postmortem.findings import ABSORBED
from sessionkit.postmortem.verdict import OPPOSITE, UNCLEAR
from sessionkit.postmortem.what_ifs import Performance, side_by_side
from sessionkit.running.replaying import ReplayResult
from sessionkit.times import clock, counted, table
from sessionkit.trials.control import control_lines

_WIDEST = 110


def result_lines(results: Sequence[Result], swept: bool) -> Iterator[str]:
    if not swept:
        for result in results:
            yield from _run_lines(result)
            yield from diagnosis_lines(result.diagnosis) if result.diagnosis else ()
            yield from result.performance.outcome.lines
            if result.beside:
                rows = [(result.replay.external, result.replay.figures), *result.beside]
                yield "  On the same trials:"
                yield from table(side_by_side([(name, Performance((), figures)) for name, figures in rows]))
        return
    for _, group in groupby(results, key=lambda result: result.replay.path):
        own = list(group)
        yield f"{_title(own[0].replay)}: {len(own)} what-ifs."
        yield from table(side_by_side([(", ".join(result.settings), result.performance) for result in own]))
        for result in (result for result in own if result.performance.outcome.lines):
            yield f"With {', '.join(result.settings)}:"
            yield from result.performance.outcome.lines


def unverified(attempts: Sequence[Result | Failure]) -> dict[Path, str]:
    """The files that were not verified, each with the reason."""
    reasons = {}
    for attempt in attempts:
        if isinstance(attempt, Failure):
            reasons[attempt.path] = "could not be replayed"
        elif attempt.replay.verified is False:
            reasons[attempt.replay.path] = "different or damaged"
        elif attempt.replay.differs:
            reasons[attempt.replay.path] = "with a decoder that differs from its live outputs"
        elif not attempt.replay.verified:
            decoded = attempt.replay.figures.digest
            reasons[attempt.replay.path] = "replayed as a what-if" if decoded else "without live outputs"
    return reasons


def verification_line(attempts: Sequence[Result | Failure]) -> str:
    count = len({each.path if isinstance(each, Failure) else each.replay.path for each in attempts})
    if not (reasons := Counter(unverified(attempts).values())):
        return f"Verified: {count} of {counted(count, 'file')}."
    why = ", ".join(f"{number} {reason}" for reason, number in reasons.most_common())
    verb = "was" if reasons.total() == 1 else "were"
    return f"{reasons.total()} of {counted(count, 'file')} {verb} not verified: {why}."


def diagnosis_lines(diagnosis: Diagnosis) -> Iterator[str]:
    """The findings, the heart rate and the what-ifs."""
    advice = [line for text in diagnosis.advice for line in _wrapped(text, "  ")]
    grave = any(each.rank < ABSORBED for each in diagnosis.findings) and diagnosis.verdict.result != OPPOSITE
    yield from () if grave else advice
    for number, finding in enumerate(diagnosis.findings, 1):
        yield from _wrapped(f"{finding.kind}: {finding.text}", f"  {number}. ")
    yield from advice if grave else ()
    if not diagnosis.findings and not diagnosis.verdict.bad:
        yield (
            "  No findings."
            if diagnosis.performance
            else "  No findings. Only the signals were examined; for a decoder too, add --model."
        )
    for note in diagnosis.notes:
        yield from _wrapped(note, "  ")
    if diagnosis.heart_rate:
        rates = sorted(bpm for _, bpm in diagnosis.heart_rate)
        yield f"  Heart rate: {rates[len(rates) // 2]:.0f} bpm ({rates[0]:.0f} to {rates[-1]:.0f})."
    elif diagnosis.heart.why_not:
        yield from _wrapped(f"No heart rate. {diagnosis.heart.why_not}", "  ")
    if diagnosis.performance and diagnosis.what_ifs:
        compared = (diagnosis.performance, *diagnosis.what_ifs)
        yield from table(side_by_side([(each.name, each) for each in compared]))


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


def _title(replay: ReplayResult) -> str:
    marks = ", simulated pilot" * replay.about.simulated + ", rehearsal" * replay.about.rehearsal
    return f"{replay.path} ({clock(replay.duration_s)}{marks})"


def _run_lines(result: Result) -> Iterator[str]:
    figures, verdict = result.performance.result, result.diagnosis.verdict if result.diagnosis else None
    if verdict and verdict.bad and result.replay.verified is not False:
        yield f"{_title(result.replay)}: {verdict.headline}"
        yield f"  Replay: {result.replay.verdict}"
    else:
        yield f"{_title(result.replay)}: {result.replay.verdict}"
    about, model = result.replay.about, result.replay.model_name
    if facts := [f"Pilot {about.pilot}, session {about.session}."] * bool(about.pilot) + [
        f"Model: {model}"
    ] * bool(model):
        yield f"  {' '.join(facts)}"
    if again := result.replay.rerun:
        yield from _wrapped(again.words(result.replay.external), "  ")
    if result.settings:
        yield f"  Settings: {', '.join(result.settings)}"
    if figures.digest:
        yield f"  Digest: {result.replay.figures.digest}"
        if figures.score:
            few = figures.score.interval[1] - figures.score.interval[0] > 0.5
            yield f"  Trials right: {figures.score}{': too few trials to tell' * few}"
        if verdict and verdict.result == UNCLEAR and not verdict.bad:
            yield f"  {verdict.headline}"
        for line in control_lines(figures.control.note()) if figures.control else ():
            yield from _wrapped(line, "  ")
        if use := result.replay.seen_by_model:
            yield f"  The model was {use} on this run, so these figures flatter it."
        if reasons := Counter(trial.left_out for trial in figures.trials if trial.left_out):
            yield "  Trials left out: " + ", ".join(
                f"{count} ({reason})" for reason, count in reasons.most_common()
            )
        shares = ", ".join(f"{name} {share:.0%}" for name, share in figures.class_share.items())
        blocked = f"Blocked: {figures.blocked_share:.0%} of the time."
        blocked += f" No answer from the decoder: {figures.late_share:.0%}." * (figures.late_share >= 0.005)
        part = "In the race, share" if result.performance.counted else "Share"
        yield f"  {part} of decisions: {shares}. Commands: {len(figures.commands)}. {blocked}"
