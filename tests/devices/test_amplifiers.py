"""Recording over real LSL from senders that are shaped like the programs of real amplifiers.

The commands mostly wait, so several run at once, each in a process of its own beside its sender.
"""

import json
import multiprocessing
import re
import socket

import numpy as np
import pytest

import sessionkit
from tests.devices import amplifiers as amps

AT_ONCE = 4
"""All LSL outlets of one computer share 32 ports."""
BRISK = (
    "classes=hand,feet trials_per_class=1 lead_in_s=0 lead_out_s=0 "
    "cross_s=-0.2 beep=false imagery_s=0.8 pause_s=[0,0]"
)


def free(shape, *options, source="lsl", seconds=1.5):
    labels = [f"--label={code}={name}" for code, name in zip(shape.codes, amps.CLASSES, strict=False)]
    return shape, ["record", "free", "--source", source, "--duration", seconds, *labels, *options, "--json"]


# For each amplifier: the command, and patterns for what the operator must be told.
AMPLIFIERS = {
    "openbci-gui": (free(amps.OPENBCI_GUI, "--markers", "lsl:obci_eeg2", source="lsl:obci_eeg1"), []),
    "brainflow": (free(amps.BRAINFLOW, seconds=2.5), []),
    "unicorn": (free(amps.UNICORN), ["gyr|Ch9|Ch12"]),
    "g.needaccess": (free(amps.G_NEEDACCESS), ["ACC X", "Digital IOs"]),
    "actichamp": (free(amps.ACTICHAMP), ["Markers"]),
    "actichamp-with-text": (free(amps.ACTICHAMP_WITH_TEXT), []),
    "liveamp": (free(amps.LIVEAMP), ["DeviceTrigger"]),
    "brainamp": (free(amps.BRAINAMP), [r"\b17\b", "triggerStream"]),
    "brainamp-with-text": (free(amps.BRAINAMP_WITH_TEXT), [r"\b17\b"]),
    "eego": (free(amps.EEGO), [r"\b(volts|V)\b"]),
    "biosemi": (free(amps.BIOSEMI), ["Trig1", "EX1"]),
    "muse": (free(amps.MUSE), ["Right AUX"]),
    "emotiv": (free(amps.EMOTIV), ["Interpolate", "HardwareMarker"]),
    "nic": (free(amps.NIC), []),
    "openvibe": (free(amps.OPENVIBE), []),
    "mne-player": (free(amps.MNE_PLAYER), []),
    "mne-player-mixed": (free(amps.MNE_PLAYER_MIXED), ["Fp1", "Belt"]),
    "wearable-sensing": (free(amps.WEARABLE_SENSING), ["X[13]", "TRG"]),
}
COMMANDS = {
    "restarted": (amps.OPENVIBE, ["record", "free", "--source", "lsl:openvibeSignal", "--json"], True),
    **{key: command for key, (command, _) in AMPLIFIERS.items()},
    "sources": (amps.EMOTIV, ["sources", "--source", "lsl", "--duration", 1]),
    "stray": (
        amps.PLAIN_AND_STRAY,
        ["record", "calibration", "--headless", *(f"--set={one}" for one in BRISK.split()), "--json"],
    ),
    "this-host": free(amps.PLAIN, source=f"lsl:amp@{socket.gethostname()}", seconds=0.5),
    "other-host": free(amps.PLAIN, source="lsl:amp@another-laptop", seconds=0.5),
}


class Outcome:
    def __init__(self, folder, status, out, err):
        self.folder, self.status, self.out, self.err = folder, status, out, err

    def recording(self, statuses=(0,)):
        assert self.status in statuses, self.err
        return sessionkit.read(self.folder / json.loads(self.out)["path"])


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """Starts all `COMMANDS`, and gives a function that waits for one of them."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    # This only saves time: the processes share one import.
    context.set_forkserver_preload(
        [
            amps.__name__,
            "sessionkit.cli.record",
            "sessionkit.running.recorder",
            "sessionkit.devices.lsl.source",
        ]
    )
    folders = {key: tmp_path_factory.mktemp("amplifier") for key in COMMANDS}
    with context.Pool(AT_ONCE, maxtasksperchild=1) as pool:
        jobs = {key: pool.apply_async(amps.run_beside, (folders[key], *COMMANDS[key])) for key in COMMANDS}
        yield lambda key: Outcome(folders[key], *jobs[key].get(240))


def places_in_loop(shape, eeg):
    """Where each recorded sample is in the sender's loop. All of them must be its EEG, in µV."""
    loop = shape.loop()[:, shape.eeg]
    first = np.abs(loop - eeg[0]).sum(axis=1).argmin()
    places = (first + np.arange(len(eeg))) % len(loop)
    assert eeg.std(axis=0) == pytest.approx(loop.std(axis=0), rel=0.6), "not in µV"
    np.testing.assert_allclose(eeg, loop[places], rtol=0, atol=0.1)
    return places


@pytest.mark.parametrize("key", AMPLIFIERS)
def test_an_amplifier_gives_its_eeg_in_microvolts_and_its_cues_and_the_rest_is_named(outcome, key):
    (shape, _), told = AMPLIFIERS[key]
    result = outcome(key)
    recording = result.recording()
    raw = recording.to_mne()
    assert len(recording.channels) == len(shape.channels)
    if shape.listing is not None:
        assert [recording.channels[i] for i in shape.eeg] == [shape.channels[i].label for i in shape.eeg]
    assert [i for i, kind in enumerate(raw.get_channel_types()) if kind == "eeg"] == shape.eeg
    assert not raw.info["bads"]
    assert not recording.gaps
    places = places_in_loop(shape, recording.samples[:, shape.eeg])

    # At the very start a code may be half over, and at the very end a marker may be on its way.
    inside, cues = range(10, len(places) - round(0.3 * shape.rate)), shape.cues
    # MNE-LSL stamps an annotation with the time of the sample before it.
    sent = places + (shape.sender is amps.MnePlayer)
    expected = [(sample, amps.CLASSES[cues[sent[sample]]]) for sample in inside if sent[sample] in cues]
    assert len(expected) >= 2 or not shape.codes
    assert [(m.sample, m.label) for m in recording.markers if m.cue and m.sample in inside] == expected
    assert not [pattern for pattern in told if not re.search(pattern, result.err, re.I)], result.err


def test_one_chunk_a_second_is_called_a_delay(outcome):
    assert "delay" in outcome("brainflow").err


def test_an_annotation_from_mne_lsl_keeps_its_duration(outcome):
    cues = [marker for marker in outcome("mne-player").recording().markers if marker.cue]
    assert {(cue.label, cue.duration) for cue in cues} == {("left", 0), ("right", 50)}


def test_sources_checks_only_the_eeg_and_names_the_rest(outcome):
    result = outcome("sources")
    assert result.status == 0, result.err
    assert "of 14 channels" in result.out
    assert "Counter" in result.out + result.err


def test_a_sender_that_restarts_with_a_new_id_is_resumed_after_a_gap(outcome):
    recording = outcome("restarted").recording(statuses=(0, 3))
    (gap,) = recording.gaps
    assert 0 < gap.sample < len(recording.samples), "not resumed"
    loop = amps.OPENVIBE.loop()
    assert np.abs(loop - recording.samples[-1]).max(axis=1).min() < 0.1


def test_a_stray_marker_adds_no_trial_to_a_run_that_shows_its_own_cues(outcome):
    result = outcome("stray")
    markers = result.recording().markers
    assert sorted(marker.label for marker in markers if marker.cue) == ["feet", "hand"]
    assert json.loads(result.out)["cues"] == {"hand": 1, "feet": 1}
    assert any(marker.label == "feet" and not marker.cue for marker in markers), "the stray ones are kept"


def test_a_stream_is_chosen_by_its_name_and_host(outcome):
    assert len(outcome("this-host").recording().samples) == 125


def test_a_stream_of_that_name_on_another_host_is_not_taken(outcome):
    result = outcome("other-host")
    assert result.status == 2
    assert "another-laptop" in result.err
    assert socket.gethostname() in result.err
    assert not (result.folder / "sessions").exists()
