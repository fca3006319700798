"""Saved models side by side, on the same trials, which none of them was trained or tuned on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sessionkit.decoding.model import Model
from sessionkit.errors import OnProgress, SessionkitError, warn
from sessionkit.external.code import DecoderCode
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.identity import RunIdentity, identity_of
from sessionkit.running.replaying import WhatIf, replay_file
from sessionkit.running.tally import Figures, ScoredTrial
from sessionkit.times import counted, first_few
from sessionkit.trials.chance import Accuracy, PairedDifference
from sessionkit.trials.control import Control
from sessionkit.trials.overlap import has_seen

_MOST_MODELS = 20
_MORE_RUNS = "Record or import another cued run, such as: sessionkit record feedback"


@dataclass(frozen=True, eq=False)
class ModelScore:
    model: Model
    trials: Sequence[ScoredTrial]
    control: Control | None

    @cached_property
    def right(self) -> list[bool]:
        return [trial.predicted == trial.label for trial in self.trials]

    @property
    def accuracy(self) -> Accuracy:
        """As `replay` gives it."""
        return Accuracy(sum(self.right) / len(self.right), [len(self.right)])

    @property
    def above_chance(self) -> bool:
        """By the mean over the classes, so that a bias toward the commoner class is worth nothing."""
        counts = Counter(trial.label for trial in self.trials)
        right = Counter(trial.label for trial in self.trials if trial.predicted == trial.label)
        return Accuracy(
            sum(right[name] / counts[name] for name in counts) / len(counts), [*counts.values()]
        ).above_chance


@dataclass(frozen=True, eq=False)
class ModelComparison:
    scores: Sequence[ModelScore]
    """In the order given."""
    runs: Sequence[Path]
    simulated: bool

    @cached_property
    def leader(self) -> ModelScore:
        return max(self.scores, key=lambda score: sum(score.right))

    @cached_property
    def leads(self) -> list[tuple[ModelScore, PairedDifference]]:
        """Each other model, and how far the leader is ahead of it."""
        others = [score for score in self.scores if score is not self.leader]
        return [(score, PairedDifference.of(self.leader.right, score.right)) for score in others]

    @property
    def best(self) -> Model | None:
        """The leader, if it is above chance and clearly ahead of every other."""
        clear = self.leader.above_chance and all(lead.is_clear for _, lead in self.leads)
        return self.leader.model if clear else None

    @property
    def closest(self) -> PairedDifference | None:
        """Of the leads that are not clear, the one that would take most trials to settle."""
        unclear = (lead for _, lead in self.leads if not lead.is_clear)
        return max(unclear, key=lambda lead: lead.more_trials, default=None)


def compare_models(
    models: Sequence[Model],
    codes: Sequence[DecoderCode],
    paths: Sequence[Path],
    options: ReadOptions,
    named: bool,
    progress: OnProgress,
) -> ModelComparison:
    """Each model starts each run as in a what-if. Unless the runs are `named`, those that were seen go unmentioned."""
    _check_alike(models)
    figures: dict[Path, list[Figures]] = {}
    simulated = False
    offline = [code for code in codes if code.runs_offline]
    what_ifs = [WhatIf(model, code=next((c for c in offline if c.made(model)), None)) for model in models]
    for path, is_simulated in _unseen(models, paths, options, named):
        progress(paths.index(path), len(paths))
        own = [replay_file(path, what_if, options).result.figures for what_if in what_ifs]
        if all(each.counted for each in own):
            figures[path], simulated = own, simulated or is_simulated
        else:
            warn(f"{path} is left out, as it has no trial of {', '.join(models[0].classes)} that counts.")
    trials = [
        alike
        for own in figures.values()
        for alike in zip(*(each.trials for each in own), strict=True)
        if not any(trial.left_out for trial in alike)
    ]
    if not trials:
        raise SessionkitError(f"There is no trial that all of these models can be judged on. {_MORE_RUNS}")
    scores = [
        ModelScore(
            model,
            [alike[index] for alike in trials],
            Control.total(own[index].control for own in figures.values())
            if model.kind.thresholds_on
            else None,
        )
        for index, model in enumerate(models)
    ]
    return ModelComparison(scores, list(figures), simulated)


def _check_alike(models: Sequence[Model]) -> None:
    if not 2 <= len(models) <= _MOST_MODELS:
        raise SessionkitError(
            f"Give --model once for each of 2 to {_MOST_MODELS} models. To judge one alone, use replay --model."
        )
    first = models[0]
    for other in models[1:]:
        if other.kind != first.kind:
            raise SessionkitError(
                f"{first.path} is a {first.kind.description}, and {other.path} a {other.kind.description}. "
                "Their trials are scored differently, so compare models of one kind."
            )
        if set(other.classes) != set(first.classes):
            raise SessionkitError(
                f"{first.path} has the classes {', '.join(first.classes)}, and {other.path} has "
                f"{', '.join(other.classes)}. Train both with the same --classes to compare them."
            )


def _unseen(
    models: Sequence[Model], paths: Sequence[Path], options: ReadOptions, named: bool
) -> Iterator[tuple[Path, bool]]:
    """The runs that every model can decode and none has seen, each once, and whether each is simulated."""
    taken: dict[Path, RunIdentity] = {}
    seen = []
    for path in paths:
        run = read(path, options)
        if by := [str(model.path or model.name) for model in models if has_seen(model, run)]:
            seen.append(path.stem)
            if named:
                warn(f"{path} is left out, as it was used to train or tune {first_few(by)}.")
        elif twin := next((other for other in taken if identity_of(run).shared_with(taken[other])), None):
            warn(f"{path} is left out, because it holds samples of {twin}.")
        else:
            try:
                for model in models:
                    model.preprocessing.columns_in(run.layout)
            except SessionkitError as error:
                warn(f"{path} is left out, as {model.path or model.name} cannot decode it. {error}")
                continue
            taken[path] = identity_of(run)
            yield path, run.about.simulated
    if len(seen) == len(paths):
        raise SessionkitError(
            f"These models were trained or tuned on all of {counted(len(seen), 'run')} ({first_few(seen)}), "
            f"which would flatter them. {_MORE_RUNS}"
        )
