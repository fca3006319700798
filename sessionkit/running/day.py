"""What has been done in a session, as the day's plan counts it."""

from contextlib import suppress

from sessionkit.errors import SessionkitError
from sessionkit.protocols.paradigm import ParadigmTable
from sessionkit.protocols.plan import TRAIN
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import RunInfo, Session


def steps_done(paradigms: ParadigmTable, session: Session) -> tuple[list[str], dict[str, str]]:
    """The steps, and for the name of each run that is none, why."""
    runs = {run.path.stem: (run, _shortfall(paradigms, run)) for run in session.runs()}
    done = [run.protocol or run.kind for run, why in runs.values() if not why]
    return done + [TRAIN] * bool(session.models()), {name: why for name, (_, why) in runs.items() if why}


def _shortfall(paradigms: ParadigmTable, run: RunInfo) -> str:
    """An import has no protocol, and so no planned end."""
    if run.marks.excluded or run.rehearsal or not run.protocol:
        return "excluded" if run.marks.excluded else "rehearsal" * run.rehearsal
    with suppress(SessionkitError), RunFile(run.path) as file:
        protocol = paradigms.protocol.of_run(file.about)
        return "" if paradigms[protocol.paradigm].is_whole(protocol, file) else "stopped early"
    return "damaged"
