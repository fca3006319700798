"""What people remarked on a run, as another program finds it in an export."""

from dataclasses import replace

import mne

from sessionkit.entries import Action, Marker
from sessionkit.formats.export import export_run
from sessionkit.storage.runs import write_run
from tests.building import RATE, rest_run


def annotations(folder, events, **options):
    write_run(folder / "run.h5", replace(rest_run(), events=events))
    raw = mne.io.read_raw(export_run(folder / "run.h5", folder / "run.edf", **options), verbose="error")
    return [(each["onset"], each["description"]) for each in raw.annotations]


def test_a_spoiled_trial_and_a_note_become_markers(tmp_path):
    events = (
        Marker(RATE, "left", cue=True),
        Action("bad-trial", sample=2 * RATE),
        Action("note", "sneezed", sample=3 * RATE),
    )
    assert annotations(tmp_path, events) == [(1, "left"), (2, "bad-trial"), (3, "note: sneezed")]


def test_anonymizing_leaves_out_brainvision_comments(tmp_path):
    events = Marker(RATE, "Comment/took her medicine"), Marker(2 * RATE, "Response/R1")
    assert annotations(tmp_path, events, anonymize=True) == [(2, "Response/R1")]
