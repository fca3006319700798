from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.printing import show, table
from sessionkit.text_files import split_names

if TYPE_CHECKING:
    from sessionkit.decoding.model import Model

_FIGURES = ("trials", "cv_accuracy", "chance_level", "class_accuracy", "bias", "channels_aside", "simulated")


def command(
    carry_over: Annotated[
        str | None, typer.Option(metavar="last|none|SESSION", help="Default: last, where there is one.")
    ] = None,
    pipeline: common.Pipeline = None,
    classes: common.Classes = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="RUN", help="Leave out a run: its number, name or path.")
    ] = None,
    include: Annotated[
        list[str] | None,
        typer.Option(metavar="RUN", help="Add the trials of a run, or of: feedback, races, all."),
    ] = None,
    changes: common.Changes = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Train a model on the session's calibration runs and the last session's."""
    from sessionkit.settings import parse_changes
    from sessionkit.storage.workspace import Workspace
    from sessionkit.training.run_selection import TrainRequest, train_session

    place = Workspace(workspace)
    day = place.session(pilot, session)
    request = TrainRequest(
        carry_over,
        pipeline,
        split_names(classes),
        split_names(",".join(exclude or ())),
        split_names(",".join(include or ())),
        parse_changes(changes or ()),
    )
    model = train_session(place, day, request)
    notes = model.provenance
    result: dict[str, object] = {
        "model": model.path,
        "pipeline": model.pipeline.name,
        "classes": model.classes,
        "channels": model.channels,
    }
    result |= {key: notes.get(key) for key in _FIGURES} | {"thresholds": model.thresholds}
    result["runs"] = runs_trained_on(model)
    show(result, _lines(model), as_json)


def _lines(model: "Model") -> Iterator[str]:
    notes, decision = model.provenance, model.pipeline.decision
    simulated = " of the simulated pilot" if notes["simulated"] else ""
    yield f"Trained {model.pipeline.name} on {len(model.channels)} channels{simulated}."
    for carried, words in ((False, "New"), (True, "Carried over")):
        if runs := [run for run in notes["runs"] if run["carried"] == carried]:
            yield f"{words}, from {runs[0]['session']}: {', '.join(run['run'] for run in runs)}"
    setting, values = (
        ("gain", decision.gain) if not model.kind.thresholds_on else ("threshold", decision.threshold)
    )
    rows: list[tuple[object, ...]] = [
        ("class", "new", "carried", "rejected", "right", "mean probability", setting)
    ]
    for name, count in notes["trials"].items():
        bias = "{mean:.2f} ± {sd:.2f}".format(**notes["bias"][name])
        value = "silent" if name in decision.silent else f"{values[name]:.2f}" if name in values else ""
        rows.append((name, *count.values(), f"{notes['class_accuracy'][name]:.0%}", bias, value))
    yield from table(rows)
    reasons = Counter(
        trial["rejected"] for run in notes["runs"] for trial in run["trials"] if trial["rejected"]
    )
    if reasons:
        yield "Rejected: " + ", ".join(f"{count} ({reason})" for reason, count in reasons.most_common())
    if model.kind.clicks:
        yield f"A trial is right if the switch clicks for {model.classes[0]}, and does not for {model.classes[1]}."
    yield from accuracy_lines(model)
    yield f"An unbiased class has a mean probability of {1 / len(model.classes):.2f}."
    yield f"Model: {model.path}"


def runs_trained_on(model: "Model") -> list[dict[str, object]]:
    """As `train` and `info` give them in JSON."""
    notes = model.provenance.get("runs", ())
    return [{"session": run["session"], "run": run["run"], "carried": run["carried"]} for run in notes]


def accuracy_lines(model: "Model") -> Iterator[str]:
    """As `train` and `info` give them."""
    notes = model.provenance
    if "search" in notes:
        (low, high), end_s = model.pipeline.signal.bands_hz[0], model.pipeline.training.feature_times_s[0]
        yield f"Best cell: {low:g}–{high:g} Hz, ending at {end_s:g} s. Picking it flatters the accuracy below."
        yield (
            "With the search inside the cross-validation, its power tells the classes apart in "
            f"{notes['search']['nested_accuracy']:.1%} of trials."
        )
    yield "Cross-validated accuracy: {cv_accuracy:.1%} (guessing reaches up to {chance_level:.1%}).".format(
        **notes
    )
    if notes["cv_accuracy"] <= notes["chance_level"]:
        yield "That is no better than guessing. Check the electrodes, and record another calibration run."
    elif "search" in notes and notes["search"]["nested_accuracy"] <= notes["chance_level"]:
        yield "Do not trust that yet: the search itself did no better than guessing. Record more trials."
