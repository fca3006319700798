"""Runs that are there twice. Their trials would be tested on themselves, and flatter every accuracy."""

from collections.abc import Mapping

from sessionkit.decoding.model import Model
from sessionkit.decoding.provenance import RunNote
from sessionkit.errors import warn
from sessionkit.identity import OPENING_SAMPLES, RunIdentity, identity_of
from sessionkit.recording import Recording


def without_copies(runs: Mapping[str, Recording]) -> dict[str, Recording]:
    """The runs by name, each only once. Of copies the longest stays, and of equally long ones the last."""
    kept: dict[str, RunIdentity] = {}
    for name in sorted(runs, key=lambda name: runs[name].length)[::-1]:
        identity = identity_of(runs[name])
        if copied := next((other for other, known in kept.items() if known.matches(identity)), None):
            warn(f"{name} is left out, because it holds the same samples as {copied}.")
        else:
            kept[name] = identity
    return {name: run for name, run in runs.items() if name in kept}


def trained_on(model: Model, recording: Recording) -> RunNote | None:
    """The model's note on this run, if it was trained on it."""
    identity = identity_of(recording)
    for note in model.provenance.get("runs", ()):
        later = {int(count): value for count, value in note.get("prefix_hashes", {}).items()}
        if identity.matches(RunIdentity({OPENING_SAMPLES: note["opening"]} | later)):
            return note
    return None
