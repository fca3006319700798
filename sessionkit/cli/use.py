from typing import Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.defaults import mention_saved_model
from sessionkit.cli.printing import show
from sessionkit.times import table


def command(
    model: Annotated[str | None, typer.Argument(metavar="[MODEL]", help=common.MODEL_FORMS)] = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Show or set the model in use. A session has one for each kind of model."""
    from sessionkit.storage import model_choice as choice
    from sessionkit.storage.workspace import Workspace

    place = Workspace(workspace)
    day = next_runs = place.ongoing_session(pilot, session)
    # Until today's session has begun, a number or a bare name can only mean a model of the newest.
    if not session and (choice.is_own_name(model) and not day.models() if model else not day.path.is_dir()):
        day = place.session(day.pilot)
    chosen = []
    if model:
        chosen = (
            choice.last_models(day, None)
            if model.casefold() == choice.LAST
            else [choice.find_model(day, model)]
        )
        day = next_runs if next_runs.chosen_models() else day
        for each in chosen:
            choice.use_model(day, each)
    in_use = choice.models_in_use(day)
    first = chosen[0] if chosen else choice.foremost(in_use)
    rows = [
        (
            f"{choice.KIND_NAMES[kind]}:",
            choice.model_name(each, day),
            each.pipeline.name,
            ", ".join(each.classes),
        )
        for kind, each in in_use.items()
    ]
    lines = (
        [f"In use in {day}:", *table(rows)]
        if rows
        else [f"No model is in use in {day}. Make one: sessionkit train"]
    )
    if day != next_runs or (not rows and day.earlier()):
        lines.append(f"To start {next_runs.name} with the last session's: sessionkit use last")
    result = {
        "model": first and first.path,
        "models": {choice.KIND_NAMES[kind]: each.path for kind, each in in_use.items()},
        "pilot": day.pilot,
        "session": day.name,
    }
    show(result, lines, as_json)
    mention_saved_model(place, day.pilot)
