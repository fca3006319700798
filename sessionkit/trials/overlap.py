"""Signal that is there twice. Its trials would be tested on themselves, and flatter every accuracy."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.decoding.provenance import IdentityNote, RunNote
from sessionkit.entries import Action
from sessionkit.errors import SessionkitError, warn
from sessionkit.identity import OPENING_SAMPLES, RunIdentity, identity_of
from sessionkit.landmarks import SharedStretch
from sessionkit.recording import Recording, RunLog
from sessionkit.storage.runs import read_run
from sessionkit.times import counted, first_few
from sessionkit.trials.scoring import SCORED_S


def without_copies(
    runs: Mapping[str, Recording], beside: Mapping[str, Recording] | None = None
) -> dict[str, Recording]:
    """The runs by name, with no trial twice, and none that is in the runs `beside` them.

    Of copies the longest stays, and of equally long ones the last. A run that shares only a part with another
    stays too, with the trials of that part marked bad.
    """
    known = {name: identity_of(run) for name, run in (beside or {}).items()}
    kept: dict[str, Recording] = {}
    for name in sorted(runs, key=lambda name: runs[name].length / runs[name].rate)[::-1]:
        identity = identity_of(runs[name])
        shared = {other: found for other in known if (found := identity.shared_with(known[other]))}
        stretches = [stretch for found in shared.values() for stretch in found]
        if identity.is_covered_by(stretches):
            warn(f"{name} is left out, because it holds the same samples as {', '.join(shared)}.")
            continue
        kept[name], known[name] = runs[name], identity
        if twice := _cues_in(runs[name], stretches):
            warn(
                f"{name} overlaps {', '.join(shared)}, so {counted(len(twice), 'trial')} of it count only there."
            )
            marks = (
                Action("bad-trial", "also in another run", sample=at, arrived=runs[name].length)
                for at in twice
            )
            kept[name] = replace(runs[name], events=(*runs[name].events, *marks))
    return {name: kept[name] for name in runs if name in kept}


def _cues_in(run: Recording, stretches: Sequence[SharedStretch]) -> list[int]:
    """The samples of the cues whose trials reach into these times."""
    marked = {action.sample for action in run.actions if action.name == "bad-trial"}
    cues = [marker for marker in run.markers if marker.cue] or run.markers
    return [
        cue.sample
        for cue in cues
        if cue.sample not in marked
        and any(first_s - SCORED_S[1] < cue.sample / run.rate < end_s for first_s, end_s in stretches)
    ]


def identity_note(recording: Recording) -> IdentityNote:
    """What a model keeps to know this run again."""
    identity = identity_of(recording)
    hashes = dict(identity.prefix_hashes)
    return IdentityNote(
        opening=hashes.pop(OPENING_SAMPLES),
        prefix_hashes={str(count): value for count, value in hashes.items()},
        landmarks=[np.diff(times, prepend=0).tolist() for times in identity.landmarks],
    )


def trained_on(model: Model, recording: Recording) -> RunNote | None:
    """The model's note on this run, if it was trained on any part of it."""
    identity = identity_of(recording)
    for note in model.provenance.get("runs", ()):
        noted = _identity_in(note)
        # Models before format version 3 have no landmarks, but their runs often still lie in the workspace.
        if (
            not noted.landmarks
            and (found := _near(model, note["session"], note["run"]))
            and found.matches(noted)
        ):
            noted = found
        if identity.shared_with(noted):
            return note
    return None


def use_made_of(model: Model, run: RunLog) -> str:
    """Whether it was "trained" or "tuned" on this run, or else an empty string.

    It is a quick look at the first samples, for a run that is not in memory, and misses a rounded or cut copy.
    """
    opening = RunIdentity.of(next(run.blocks(), np.empty(0))[:OPENING_SAMPLES]).prefix_hashes.get(
        OPENING_SAMPLES
    )
    notes = model.provenance
    uses: dict[str, Sequence[IdentityNote]] = {
        "trained": notes.get("runs", []),
        "tuned": notes["tuned"].get("seen", []) if "tuned" in notes else [],
    }
    return next((use for use, own in uses.items() if any(note["opening"] == opening for note in own)), "")


def has_seen(model: Model, recording: Recording) -> bool:
    """Whether it was trained or tuned on any part of this run. Older tunings kept only the names of their runs."""
    known: list[RunIdentity | None] = []
    if tuned := model.provenance.get("tuned"):
        home = model.path.resolve().parent.name if model.path else ""
        known = (
            [*map(_identity_in, tuned["seen"])]
            if "seen" in tuned
            else [_near(model, home, n) for n in tuned["runs"]]
        )
        if None in known:
            warn(
                f"{model.path} was tuned on {first_few(tuned['runs'])}, which it knows only by name "
                "and which do not lie beside it. If they are among these runs, its commands are flattered."
            )
    return bool(trained_on(model, recording)) or any(
        identity_of(recording).shared_with(each) for each in known if each
    )


def _identity_in(note: IdentityNote) -> RunIdentity:
    later = {int(count): value for count, value in note.get("prefix_hashes", {}).items()}
    landmarks = [np.cumsum(steps, dtype=np.int64) for steps in note.get("landmarks", ())]
    return RunIdentity({OPENING_SAMPLES: note["opening"]} | later, landmarks=landmarks)


def _near(model: Model, session: str, run: str) -> RunIdentity | None:
    """That of a run of the model's own pilot, if it is still there."""
    if model.path:
        with suppress(OSError, ValueError, SessionkitError):
            path = model.path.resolve().parent.parent / session / Path(run).with_suffix(".h5")
            return identity_of(read_run(path)) if path.is_file() else None
    return None
