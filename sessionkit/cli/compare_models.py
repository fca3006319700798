"""`sessionkit compare --model A --model B`."""

from collections.abc import Sequence
from pathlib import Path

from sessionkit.cli.places import model_meant, runs_or_files
from sessionkit.cli.printing import progress_bar, show
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError, each_warning_once
from sessionkit.evaluation.saved_models import compare_models
from sessionkit.evaluation.saved_models_report import models_report, models_table
from sessionkit.external.code import DecoderCode
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.reports.page import write_page
from sessionkit.reports.request import ReportRequest
from sessionkit.storage.model_choice import find_model, model_in_use
from sessionkit.storage.session import counting, real_if_any
from sessionkit.times import table
from sessionkit.training.refitting import in_place_of, ours_in_place_of


def compare_saved(
    names: Sequence[str],
    codes: Sequence[DecoderCode],
    runs: Sequence[str],
    sessions: int,
    options: ReadOptions,
    place: tuple[Path, str | None, str | None],
    out: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """`place` is the workspace, the pilot and the session. Without `runs`, the newest so many `sessions` give them."""
    with each_warning_once(), progress_bar("Replaying") as progress:
        request = ReportRequest(*place, runs_or_files(runs, *place))
        models = [
            model_meant(name, *place, request.runs[-1]) if runs else find_model(request.session, name)
            for name in names
        ]
        models = _with_decoders(models, codes, request) if codes else models
        paths = list(request.runs) or _cued_runs(request, models[0], sessions)
        comparison = compare_models(models, codes, paths, options, bool(runs), progress)
    report = models_report(comparison)
    # A folder of other programs' files is not ours to write in.
    wanted = out or (request.folder / "compare-models.html" if request.folder != Path() else None)
    page = write_page(report.page, wanted, force) if wanted else None
    lines = [
        *["SIMULATED pilot."] * comparison.simulated,
        *table(models_table(comparison)),
        *report.lines,
        f"Of: {'' if runs else f'{request.session.pilot}, '}{report.page.subject}",
        *[f"Page: {page}"] * bool(page),
    ]
    show({"page": page, "simulated": comparison.simulated, **report.result}, lines, as_json)


def _with_decoders(models: list[Model], codes: Sequence[DecoderCode], request: ReportRequest) -> list[Model]:
    """A decoder that none of the models has is put in the place of the first one's, on the same trials."""
    folders = [run.absolute().parent for run in request.runs]
    if not models:
        if not (in_use := model_in_use(request.session, None)):
            raise SessionkitError(
                f"{request.session} has no model to compare with. Train one, or add --model."
            )
        models = [*([ours_in_place_of(in_use, folders)] if in_use.external else []), in_use]
    lacking = [code for code in codes if not any(map(code.made, models))]
    return [*models, *(in_place_of(models[0], code, folders) for code in lacking)]


def _cued_runs(request: ReportRequest, model: Model, sessions: int) -> list[Path]:
    days = [
        [run for run in session.runs() if run.cues.keys() & set(model.classes)]
        for session in (*request.session.earlier(), request.session)
    ]
    if not (
        found := real_if_any(
            counting([run for day in [day for day in days if day][-sessions:] for run in day])
        )
    ):
        raise SessionkitError(
            f"{request.session.pilot} has no run with cues of {', '.join(model.classes)} up to {request.session.name}. "
            "Name some runs, or another --session."
        )
    return [run.path for run in found]
