"""What `replay --decoder` means for one run: its own code again, or a what-if beside the model that it replaces."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from sessionkit.decoding.model import Model
from sessionkit.entries import count_cues
from sessionkit.errors import SessionkitError, no_warnings
from sessionkit.external.code import DecoderCode
from sessionkit.external.models import external_pipeline, model_for_signal, model_made_by
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.running.replaying import WhatIf
from sessionkit.storage.files import is_hdf5, workspace_of
from sessionkit.storage.model_choice import model_in_use
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import Session
from sessionkit.training.refitting import in_place_of, ours_in_place_of
from sessionkit.trials.classes import cued_classes


@dataclass(frozen=True)
class DecoderChoice:
    model: Model | None
    """None where the run's own model has this decoder."""
    beside: tuple[tuple[str, WhatIf], ...] = ()
    """What to compare it with, each under a name."""


def choose_model(
    code: DecoderCode, path: Path, named: Model | None, home: Session | None, options: ReadOptions
) -> DecoderChoice:
    """`named` is that of `--model`. `home` is the session that serves a file from outside any workspace."""
    live = None
    if is_hdf5(path):
        with RunFile(path, strict=False) as run:
            stored_path = run.about.details.get("model")
            live = run.model and replace(run.model, path=Path(stored_path) if stored_path else None)
        home = Session(path.absolute().parent) if workspace_of(path.parent) else home
    if not named and code.made(live):
        return DecoderChoice(None)
    folders, kind = [home.path] if home else [], live.kind if live else None
    saved = model_made_by(code, home, kind) if home and not named else None
    base = named or live or saved or (model_in_use(home, kind) if home else None)
    if saved and base and set(saved.classes) == set(base.classes):
        model = saved
    else:
        model = in_place_of(base, code, folders) if base else _without_a_model(code, path, options)
    beside = [("as it was", WhatIf())] if live else []
    if base and base is not live and not base.external:
        beside.append((base.name, WhatIf(base)))
    elif not (live and not live.external):
        with suppress(SessionkitError), no_warnings():  # The trials may be on another computer.
            ours = ours_in_place_of(model if model.provenance.get("runs") else base or model, folders)
            beside.append((ours.name, WhatIf(ours)))
    return DecoderChoice(model, tuple(beside))


def _without_a_model(code: DecoderCode, path: Path, options: ReadOptions) -> Model:
    if code.is_fitted_here or not code.runs_offline:
        raise SessionkitError(
            f"Nothing was decoded in {path}, and there is no model of {code.name}. Name one with --model, "
            f"or train one: sessionkit train --decoder {code.text}"
        )
    with no_warnings():  # The replay reads it again.
        run = read(path, options)
    classes = code.classes or (cued_classes([run], (), path.name) if count_cues(run.events) else ())
    return model_for_signal(code, run.layout, classes, external_pipeline(code, None, {}))
