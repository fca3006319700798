import shlex
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, cast

import typer

from sessionkit.cli import options as common
from sessionkit.cli.defaults import mention_saved_model, saved_changes, saved_options
from sessionkit.cli.printing import show, tell
from sessionkit.text_files import split_names
from sessionkit.times import table

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model

_FIGURES = (
    "trials",
    "cv_accuracy",
    "chance_level",
    "class_accuracy",
    "bias",
    "channels_aside",
    "simulated",
    "control",
)


def command(
    ctx: typer.Context,
    carry_over: Annotated[
        str | None, typer.Option(metavar="last|all|none|SESSION", help="Default: last, where there is one.")
    ] = None,
    pipeline: common.Pipeline = None,
    decoder: common.DecoderName = None,
    classes: common.Classes = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="RUN", help="Leave out a run: its number, name or path.")
    ] = None,
    include: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RUN",
            help="Add the trials of a run, or of: feedback, races, all. "
            "A kind of run is taken from the carried session too.",
        ),
    ] = None,
    others: common.Others = None,
    changes: common.Changes = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Train a model on the session's calibration runs and the last session's."""
    from sessionkit.api import code_of
    from sessionkit.decoding.adjusting import on_top
    from sessionkit.settings import parse_changes
    from sessionkit.storage.workspace import Workspace
    from sessionkit.training.run_selection import TrainRequest, train_session

    place = Workspace(workspace)
    day = place.session(pilot, session)
    given = parse_changes(changes or ())
    request = TrainRequest(
        carry_over,
        pipeline,
        split_names(classes),
        split_names(",".join(exclude or ())),
        split_names(",".join(include or ())),
        on_top(saved_changes(ctx), given),
        saved_options(ctx) | (saved_changes(ctx).keys() - given.keys()),
        split_names(others),
        code_of(decoder),
    )
    model = train_session(place, day, request)
    notes = model.provenance
    result: dict[str, object] = {
        "model": model.path,
        "pipeline": model.pipeline.name,
        "decoder": model.external and model.external.name,
        "classes": model.classes,
        "channels": model.channels,
    }
    result |= {key: notes.get(key) for key in _FIGURES} | {"thresholds": model.thresholds}
    result |= {"runs": runs_trained_on(model), "carried_weight": carried_weight(model)}
    result["passed_over"] = [{"session": name, "reason": why} for name, why in notes["passed_over"].items()]
    result["warnings"] = notes["warnings"]
    assert model.path
    in_use = f"{model.path.stem} is now in use in {day}."
    if request.code:
        in_use += f" To run it, add --decoder {shlex.quote(request.code.text)} to record."
    show(result, [*(_lines(model) if notes["runs"] else _untrained_lines(model)), in_use], as_json)
    for line in _rejected_lines(model) if as_json else ():
        tell(line)
    mention_saved_model(place, day.pilot)
    if request.exclude:
        tell(f"To leave a run out for good, tomorrow too: sessionkit mark {request.exclude[0]} --exclude")


def _untrained_lines(model: "Model") -> Iterator[str]:
    yield f"{model.name} is another program, so no trial can be put through it here."
    yield f"The model holds the classes ({', '.join(model.classes)}), the thresholds and the artifact guard."
    yield f"Model: {model.path}"


def _lines(model: "Model") -> Iterator[str]:
    from sessionkit.decoding.model import window_samples
    from sessionkit.training.carrying import NO_CUES, passed_over_lines

    notes, decision = model.provenance, model.pipeline.decision
    simulated = " of the simulated pilot" if notes["simulated"] else ""
    done = "Scored" if model.external and not model.external.fitted_hash else "Trained"
    yield f"{done} {model.name} on {len(model.channels)} channels{simulated}."
    if model.external:
        ((low, high),), window = model.pipeline.signal.bands_hz, window_samples(model.pipeline, model.rate)
        yield f"It gets windows of {window} samples, from {low:g} to {high:g} Hz, in µV."
    for (session, carried), runs in reversed(
        [(key, list(own)) for key, own in groupby(notes["runs"], itemgetter("session", "carried"))]
    ):
        weight = notes["carried_weights"].get(session, 1)
        words = f"Carried over, from {session}" if carried else f"New, from {session}"
        weighed = f". Each trial counts {weight:g} of a new one." * (weight < 1)
        if not weight:
            weighed = (
                ". They did not help today, and are given no weight." if done == "Trained" else ". Not used."
            )
        if all(trial["rejected"] for run in runs for trial in run["trials"]):
            weighed = ". All of those trials were rejected."
        yield f"{words}: {', '.join(run['run'] for run in runs)}{weighed}"
    if line := passed_over_lines(notes["passed_over"]).get(NO_CUES):  # The others have had a warning.
        yield line
    setting, values = (
        ("gain", decision.gain) if not model.kind.thresholds_on else ("threshold", decision.threshold)
    )
    rows: list[tuple[object, ...]] = [
        ("class", "new", "carried", "rejected", "right", "mean probability", setting)
    ]
    for name, count in notes["trials"].items():
        bias = "{mean:.2f} ± {sd:.2f}".format(**notes["bias"][name])
        value = "silent" if name in decision.silent else f"{values[name]:.2f}" if name in values else ""
        right = notes["class_accuracy"][name]
        rows.append((name, *count.values(), "–" if right is None else f"{right:.0%}", bias, value))
    yield from table(rows)
    yield from _rejected_lines(model)
    if model.kind.clicks and "search" not in notes:
        yield f"A trial is right if the switch clicks for {model.classes[0]}, and does not for {model.classes[1]}."
    yield f"An unbiased class has a mean probability of {1 / len(model.classes):.2f}."
    yield from accuracy_lines(model)
    yield f"Model: {model.path}"


def _rejected_lines(model: "Model") -> Iterator[str]:
    trials = [trial for run in model.provenance["runs"] for trial in run["trials"]]
    if reasons := Counter(trial["rejected"] for trial in trials if trial["rejected"]):
        yield "Rejected: " + ", ".join(f"{count} ({reason})" for reason, count in reasons.most_common())


def runs_trained_on(model: "Model") -> list[dict[str, object]]:
    """As `train` and `info` give them in JSON."""
    notes = model.provenance.get("runs", ())
    return [{"session": run["session"], "run": run["run"], "carried": run["carried"]} for run in notes]


def carried_weight(model: "Model") -> float | None:
    """How much a carried trial counts against a new one, on average. None where no trial was carried."""
    notes = model.provenance
    weights = [
        notes.get("carried_weights", {}).get(run["session"], 1.0)
        for run in notes.get("runs", ())
        for trial in run["trials"]
        if run["carried"] and not trial["rejected"]
    ]
    return round(sum(weights) / len(weights), 2) if weights else None


def accuracy_json(model: "Model") -> dict[str, object]:
    """`cv_accuracy` and `chance_level`. A switch of the first release holds its nested figure only in the search."""
    notes = model.provenance
    nested = notes["search"]["nested_accuracy"] if "search" in notes else None
    return {
        "cv_accuracy": notes.get("cv_accuracy") if nested is None else nested,
        "chance_level": notes.get("chance_level"),
    }


def accuracy_lines(model: "Model") -> Iterator[str]:
    """As `train` and `info` give them."""
    from sessionkit.trials.chance import Accuracy
    from sessionkit.trials.control import control_lines

    notes, share = model.provenance, cast(float, accuracy_json(model)["cv_accuracy"])
    new, carried = ([counts[key] for counts in notes["trials"].values()] for key in ("new", "carried"))
    pooled = [one + other for one, other in zip(new, carried, strict=True)]
    accuracy = Accuracy(share, list(notes["scored_trials"].values()) if "scored_trials" in notes else pooled)
    if "search" in notes:
        (low, high), end_s = model.pipeline.signal.bands_hz[0], model.pipeline.training.feature_times_s[0]
        yield f"Best cell: {low:g}–{high:g} Hz, ending at {end_s:g} s."
        yield "The accuracy is nested: each fold searched anew. To count the clicks: sessionkit report switch"
    ready_made = model.external and not model.external.fitted_hash
    title = "Accuracy" if ready_made else "Cross-validated accuracy"
    yield f"{title}: {accuracy}; guessing reaches up to {accuracy.chance_level():.1%}."
    if ready_made:
        yield "The network was not fitted here. If it was trained on these trials elsewhere, the figures flatter it."
    if not any(new):
        day = [run for run in notes["runs"] if run["carried"]][-1]["session"]
        yield f"There are no new trials, so that figure is of {day}. It says nothing of today."
    elif any(carried) and "scored_trials" in notes:
        helped = "only helped to train" if carried_weight(model) else "were given no weight"
        yield f"It is of the new trials alone. The carried ones {helped}."
    elif any(carried):
        yield "It is of the new and the carried trials together, so it may flatter the newer day."
    if accuracy.too_few:
        yield "That is no better than guessing, but there are too few trials to tell. Record another calibration run."
    elif not accuracy.above_chance:
        suspects = "the electrodes" + " and the decoder" * bool(model.external)
        yield f"That is no better than guessing. Check {suspects}, and record another calibration run."
    if "control" in notes and "tuned" not in notes:
        yield from control_lines(notes["control"], "held-out")
