"""The workspace as the page lists it. The page can open only what is found here, and the file that the user named."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sessionkit.errors import SessionkitError
from sessionkit.running.tally import live_figures
from sessionkit.storage.files import is_our_page
from sessionkit.storage.hdf import damage_reported
from sessionkit.storage.model_choice import models_in_use
from sessionkit.storage.models import load_model
from sessionkit.storage.session import RunInfo, Session, folders_in, run_info, sessions_in
from sessionkit.times import clock, first_few
from sessionkit.trials.control import control_cells, control_lines


class Library:
    """A name, PILOT/SESSION or PILOT/SESSION/FILE, is looked up among those that exist, and never joined to a path."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def pilots(self) -> list[dict[str, Any]]:
        """Each with its sessions, the newest first."""
        found = {
            folder.name: [each.name for each in self._sessions(folder)][::-1]
            for folder in folders_in(self.root)
        }
        return [{"name": name, "sessions": sessions} for name, sessions in found.items() if sessions]

    def session_json(self, name: str) -> dict[str, Any]:
        session, in_use = self._session(name), []
        with suppress(SessionkitError):  # A damaged model gets its own line.
            in_use = [model.path for model in models_in_use(session).values()]
        return {
            "runs": [
                _row(path, _run_json) | {"name": f"{name}/{path.name}"}
                for path in self._inside(session.run_paths())
            ],
            "models": [
                _row(path, _model_json) | {"in_use": path in in_use}
                for path in self._inside(session.models())
            ],
            "reports": [
                {"title": path.stem, "name": f"{name}/{path.name}"} for path in self._reports(session)
            ],
        }

    def run_path(self, name: str) -> Path:
        return self._among(self._inside(self._session(name.rpartition("/")[0]).run_paths()), name)

    def report_path(self, name: str) -> Path:
        return self._among(self._reports(self._session(name.rpartition("/")[0])), name)

    def _sessions(self, pilot_folder: Path) -> list[Session]:
        return [each for each in sessions_in(pilot_folder) if self._inside([each.path])]

    def _session(self, name: str) -> Session:
        pilot = name.partition("/")[0]
        sessions = (
            each
            for folder in folders_in(self.root)
            if folder.name == pilot
            for each in self._sessions(folder)
        )
        if not (found := next((each for each in sessions if str(each) == name), None)):
            raise SessionkitError(
                f"The workspace has no session {name}. It may have been moved. See: sessionkit list"
            )
        return found

    def _reports(self, session: Session) -> list[Path]:
        return [
            path
            for path in self._inside(sorted(session.path.glob("*.html")))
            if path.is_file() and is_our_page(path)
        ]

    def _inside(self, paths: list[Path]) -> list[Path]:
        """Without links that lead out of the workspace."""
        return [path for path in paths if path.resolve().is_relative_to(self.root.resolve())]

    @staticmethod
    def _among(paths: list[Path], name: str) -> Path:
        if not (found := [path for path in paths if path.name == name.rpartition("/")[2]]):
            raise SessionkitError(
                f"The workspace has no {name}. It may have been moved. See: sessionkit list"
            )
        return found[0]


def _row(path: Path, describe: Callable[[Path], dict[str, Any]]) -> dict[str, Any]:
    """A file that cannot be read costs only its own row."""
    try:
        with damage_reported(path):
            return {"title": path.stem} | describe(path)
    except (SessionkitError, OSError) as error:
        return {"title": path.stem, "notes": str(error)}


def _run_json(path: Path) -> dict[str, Any]:
    run = run_info(path)
    return {
        "length": clock(run.samples / run.rate_hz),
        "result": _result(run),
        "notes": "; ".join(run.phrases),
    }


def _result(run: RunInfo) -> str:
    """Of its live outputs."""
    if not (run.model and run.cues):
        return ""
    figures = live_figures(run.path)
    if not (score := figures.score):
        return ""
    first = f"; first command right/wrong/missed: {control_cells(figures.control)[0]}" * bool(figures.control)
    return f"{score.share:.0%} of {score.trials} trials right{first}"


def _model_json(path: Path) -> dict[str, Any]:
    model = load_model(path)
    notes, result = model.provenance, []
    if "scored_trials" in notes:
        result.append(
            f"{notes['cv_accuracy']:.0%} of {sum(notes['scored_trials'].values())} trials right in cross-validation."
        )
    if "tuned" in notes:
        result.append(f"Tuned on {first_few(notes['tuned']['runs'])}.")
    elif "control" in notes:
        result += control_lines(notes["control"], "held-out")[:1]
    about = f"{model.pipeline.name}: {', '.join(model.classes)}" + "; simulated" * notes.get(
        "simulated", False
    )
    return {"result": " ".join(result), "notes": about}
