"""Replaying and diagnosing many files or settings, on all cores where that pays."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.errors import OnProgress, SessionkitError, logger, no_warnings, warn
from sessionkit.external.code import DecoderCode
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.postmortem.diagnosis import Diagnosis, diagnose
from sessionkit.postmortem.heart.rate import find_heart_rate
from sessionkit.postmortem.other_decoder import DecoderChoice, choose_model
from sessionkit.postmortem.signals import examine
from sessionkit.postmortem.what_ifs import Performance
from sessionkit.protocols.paradigm import ParadigmTable
from sessionkit.running.replaying import ReplayResult, WhatIf, replay_file
from sessionkit.running.tally import Figures
from sessionkit.storage.files import is_journal
from sessionkit.storage.session import Session

_WORTH_PROCESSES_S = 10.0
"""Each process spends some seconds on imports."""
_REPLAYED_BYTES_PER_S, _DIAGNOSED_BYTES_PER_S = 3e8, 2e7
_DIAGNOSIS_S = 0.5


@dataclass(frozen=True)
class Job:
    paradigms: ParadigmTable
    path: Path
    changes: Sequence[Mapping[str, object]] = ({},)
    """One replay for each."""
    model: Model | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    block: int | None = None
    diagnose: bool = True
    code: DecoderCode | None = None
    home: Session | None = None
    """Where to look for a model of `code`, for a file from outside any workspace."""


@dataclass(frozen=True, eq=False)
class Result:
    replay: ReplayResult
    settings: tuple[str, ...]
    """What was changed, each as it followed `--set`."""
    diagnosis: Diagnosis | None = None
    beside: Sequence[tuple[str, Figures]] = ()
    """Where it is a what-if with a team's own decoder, how others did on the same run."""

    @property
    def performance(self) -> Performance:
        diagnosed = self.diagnosis.performance if self.diagnosis else None
        return diagnosed or Performance((), self.replay.figures)


@dataclass(frozen=True)
class Failure:
    """A file that could not be replayed."""

    path: Path
    error: str


def run_job(job: Job, sink: Callable[[Model, np.ndarray], None] | None = None) -> Iterator[Result]:
    """Raises what goes wrong."""
    if is_journal(job.path):
        raise SessionkitError(
            f"{job.path} is the journal of a run that is not sealed. If it was cut off, seal it first: "
            f"sessionkit recover {job.path}"
        )
    signals = heart = None
    choice = DecoderChoice(job.model)
    if job.code:
        choice = choose_model(job.code, job.path, job.model, job.home, job.options)
    beside = list(_beside(job, choice))
    for changes in job.changes:
        replayed = replay_file(
            job.path, WhatIf(choice.model, changes, job.code), job.options, job.block, job.diagnose, sink
        )
        diagnosis = None
        if replayed.recording:
            signals = signals or examine(replayed.recording, replayed.model)
            heart = heart or find_heart_rate(replayed.recording)
            diagnosis = diagnose(job.paradigms, replayed, signals, heart)
        yield Result(
            replayed.result, tuple(f"{key}={value}" for key, value in changes.items()), diagnosis, beside
        )


def _beside(job: Job, choice: DecoderChoice) -> Iterator[tuple[str, Figures]]:
    for name, other in choice.beside:
        try:
            with no_warnings():  # The replay itself says what is wrong with the file.
                figures = replay_file(job.path, other, job.options).result.figures
        except SessionkitError as error:
            warn(f"There is no comparison with {name}. {error}")
        else:
            yield name, figures


def run_jobs(jobs: Sequence[Job], progress: OnProgress) -> list[Result | Failure]:
    """In the order given. A bad file stops no other."""
    from joblib import Parallel, cpu_count, delayed

    worth_it = sum(map(_cost_s, jobs)) > _WORTH_PROCESSES_S and not any(job.code for job in jobs)
    cores = cpu_count() if worth_it else 1
    jobs = [part for job in jobs for part in _split(job, -(-cores // len(jobs)))]
    done = map(_attempt, jobs)
    if min(cores, len(jobs)) > 1:
        parallel = Parallel(min(cores, len(jobs)), return_as="generator", max_nbytes=None)
        done = parallel(delayed(_attempt)(job) for job in jobs)
    results: list[Result | Failure] = []
    for count, (found, warnings) in enumerate(done, 1):
        for message in dict.fromkeys(warnings):
            warn(message)
        results += found
        progress(count, len(jobs))
    return results


def _cost_s(job: Job) -> float:
    size = job.path.stat().st_size if job.path.is_file() else 0
    diagnosing_s = job.diagnose * (_DIAGNOSIS_S + size / _DIAGNOSED_BYTES_PER_S)
    return len(job.changes) * (size / _REPLAYED_BYTES_PER_S + diagnosing_s / 3) + 2 * diagnosing_s / 3


def _split(job: Job, parts: int) -> list[Job]:
    size = -(-len(job.changes) // parts)
    return [replace(job, changes=job.changes[at : at + size]) for at in range(0, len(job.changes), size)]


def _attempt(job: Job) -> tuple[list[Result | Failure], list[str]]:
    """Warnings come back with the results, since another process cannot print them as the command does."""
    collector, handlers = BufferingHandler(sys.maxsize), logger.handlers
    logger.handlers = [collector]
    try:
        results: list[Result | Failure] = list(run_job(job))
    except (SessionkitError, OSError) as error:
        results = [Failure(job.path, str(error))]
    finally:
        logger.handlers = handlers
    return results, [record.getMessage() for record in collector.buffer]
