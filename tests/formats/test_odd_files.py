"""Small files as other programs write them, each with its right reading."""

import json

import numpy as np
import pytest

from sessionkit import SessionkitError, read


def reading(path, labels):
    run = read(path, labels=labels)
    raw = run.to_mne()
    eeg = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "eeg"]
    eeg = [name for name in eeg if name not in raw.info["bads"]]
    samples = run.samples[:, [run.channels.index(name) for name in eeg]]
    assert np.abs(samples).max() < 99
    return {
        "cues": [[marker.sample, marker.label] for marker in run.markers if marker.cue],
        "eeg": eeg,
        "gaps": len(run.gaps),
        "first_sample_uv": pytest.approx(samples[0].tolist(), abs=0.35),
    }


def test_every_odd_file_reads_right_or_is_refused_with_its_cause(data):
    cases, wrong = json.loads((data / "odd-files/expected.json").read_text()), {}
    for name, case in cases.items():
        try:
            found = reading(data / "odd-files" / name, case["labels"])
            wrong[name] = {key: value for key, value in found.items() if value != case[key]}
        except SessionkitError as error:
            wrong[name] = str(error) * (case.get("or_a_message_naming", "\0") not in str(error))
    assert len(cases) >= 35
    assert {name: fault for name, fault in wrong.items() if fault} == {}
