"""A file keeps the markers of all its sources, and takes its cues from one."""

from pathlib import Path

import numpy as np
import pytest

import sessionkit
from sessionkit.errors import SessionkitError
from tests.formats.files import edf, eeg, found, gdf, marker_stream, stream, xdf

LABELS = {"1": "left", "2": "right"}


def cues(run):
    return [(marker.sample, marker.label, marker.source) for marker in run.markers if marker.cue]


def annotated(triggers):
    """An EDF file with the annotations 1 at sample 200 and 2 at 600, and a trigger channel."""
    channel = np.zeros(1000)
    channel[list(triggers)] = list(triggers.values())
    notes = [b"+%d\x14\x14\0" % second for second in range(10)]
    notes[0] += b"+2\x141\x14\0+6\x142\x14\0"
    return edf([*eeg().T, channel], records=10, names=["C3", "Cz", "C4", "Trigger"], notes=notes)


@pytest.mark.parametrize(("triggers", "markers"), [({200: 1, 600: 2}, 2), ({203: 1, 615: 2}, 4)])
def test_two_sources_that_agree_give_each_cue_once(opened, triggers, markers):
    run = opened(annotated(triggers), labels=LABELS)
    assert cues(run) == [(200, "left", "annotations"), (600, "right", "annotations")]
    assert len(run.markers) == markers


@pytest.mark.parametrize(
    "triggers",
    [{200: 2, 600: 1}, {200: 1, 630: 2}, {200: 1, 600: 2, 800: 1}],
    ids=["swapped", "late", "more"],
)
def test_two_sources_that_disagree_are_named_and_markers_chooses(opened, triggers):
    content = annotated(triggers)
    with pytest.raises(SessionkitError, match=r"'annotations' \(2 cues\) and 'Trigger'.*--markers NAME"):
        opened(content, labels=LABELS)
    run = opened(content, labels=LABELS, markers="trigger")
    assert cues(run) == [(sample, LABELS[str(code)], "Trigger") for sample, code in triggers.items()]
    assert [(m.sample, m.label) for m in run.markers if not m.cue] == [(200, "1"), (600, "2")]
    run = opened(content, labels=LABELS, markers="annotations")
    assert cues(run) == [(200, "left", "annotations"), (600, "right", "annotations")]


def test_a_source_that_is_not_there_is_refused_with_those_that_are(opened):
    with pytest.raises(SessionkitError, match=r"no markers from 'Status'.*'annotations', 'Trigger'"):
        opened(annotated({300: 1}), markers="Status")


def test_info_shows_unclear_cues_and_an_import_remembers_the_choice_and_can_change_it(cli):
    Path("run.edf").write_bytes(annotated({300: 2}))
    labels = ("--label", "1=left", "--label", "2=right")
    shown = cli("info", "run.edf", *labels, "--json")
    assert "--markers NAME" in shown.err
    assert [(m["source"], m["cue"]) for m in shown.json["markers"]] == [
        (source, False) for source in ("annotations", "Trigger", "annotations")
    ]
    cli("import", "run.edf", *labels, status=2)
    (path,) = cli("import", "run.edf", *labels, "--markers", "Trigger", "--json").json["paths"]
    assert cues(sessionkit.read(path, labels={"2": "feet"})) == [(300, "feet", "Trigger")]
    assert cues(sessionkit.read(path, labels={"2": "feet"}, markers="annotations")) == [
        (600, "feet", "annotations")
    ]


def test_markers_chooses_among_the_streams_of_an_xdf_file(opened):
    content = xdf(
        stream(1, eeg(), np.arange(1000) / 100, rate=100),
        marker_stream(2, ["left", "right"], [2, 6]),
        stream(3, ["feet"], [4], rate=0, name="game", kind="Markers", form="string"),
    )
    with pytest.raises(SessionkitError, match=r"'cues' \(2 cues\) and 'game' \(1 cue\)"):
        opened(content)
    run = opened(content, markers="lsl:game")
    assert found(run) == [(200, "left"), (400, "feet"), (600, "right")]
    assert cues(run) == [(400, "feet", "game")]


@pytest.mark.parametrize(
    ("labels", "right"), [(LABELS, [(99, "right"), (199, "left")]), ({"1": "left"}, [(199, "left")])]
)
def test_a_gdf_events_text_wins_over_its_code(opened, labels, right):
    texts = b"\x002\x001\x00"  # Code 1 has the text 2, and code 2 the text 1.
    header_3 = b"\1" + len(texts).to_bytes(3, "little") + texts
    run = opened(gdf(eeg().T, header_3=header_3, events=[(100, 1, 0, 0), (200, 2, 0, 0)]), labels=labels)
    assert [cue[:2] for cue in cues(run)] == right


def test_more_markers_than_the_limit_are_refused(opened):
    events = np.tile([5, 769, 0, 0], (250_001, 1))
    with pytest.raises(SessionkitError, match="has 250,001 markers, and the limit is 250,000"):
        opened(gdf(eeg().T, events=events))


def test_a_recording_that_is_named_like_a_file_of_events_is_read_itself(tmp_path):
    for name, seed in (("a.edf", 1), ("a_annotations.edf", 2)):
        (tmp_path / name).write_bytes(edf(eeg(seed=seed).T, records=10))
    one, other = (sessionkit.read(tmp_path / name).samples for name in ("a.edf", "a_annotations.edf"))
    assert not np.array_equal(one, other)


def test_a_stream_that_repeats_its_text_at_its_rate_gives_each_once(opened):
    stamps = np.arange(1000) / 100
    texts = np.repeat(["idle", "left", "idle", "right"], 250).tolist()
    run = opened(
        xdf(stream(1, eeg().astype(np.float32), stamps, rate=100), marker_stream(2, texts, stamps, rate=100)),
        "a.xdf",
    )
    assert cues(run) == [(250, "left", "cues"), (750, "right", "cues")]
