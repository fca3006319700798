"""A model for the simulated pilot, where a task is to be tried in a session that has none."""

from dataclasses import replace

from sessionkit.cli.printing import tell
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.storage.session import Session
from sessionkit.storage.workspace import Workspace

_CALIBRATION_RUNS = 2


def provide_simulated_model(workspace: Workspace, session: Session, request: RecordRequest) -> None:
    """Calibrates and trains as the user would have to. A session that holds a person's runs is left alone."""
    paradigm = PARADIGMS[PARADIGMS.load_protocol(request.protocol).paradigm]
    if not paradigm.calibrates_simulated or request.source_scheme != "sim" or request.model or request.code:
        return
    runs = session.runs()
    if session.models() or not all(run.simulated for run in runs):
        return
    from sessionkit.training.run_selection import TrainRequest, train_session

    tell(f"{session} has no model, so the simulated pilot is calibrated first. That takes some seconds.")
    changes = {key: value for key, value in request.changes.items() if key.startswith("sim.")}
    asked = RecordRequest(
        "rest", request.source, fast=True, changes=changes, saved_changes=request.saved_changes
    )
    missing = _CALIBRATION_RUNS - sum(run.kind == "calibration" for run in runs)
    for protocol in ["rest"] * (not runs) + [paradigm.calibration] * missing:
        if trouble := record(PARADIGMS, workspace, session, replace(asked, protocol=protocol)).trouble:
            raise SessionkitError(" ".join(trouble))
    train_session(workspace, session, TrainRequest())
