"""Each script in examples/, run as its first line says."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sessionkit
from tests.external.decoders import SOURCE, logged, record
from tests.senders import Amplifier

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.long


def run(name, *words, status=0):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name, *words], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == status, done.stderr
    return done.stdout


def test_the_riemann_decoder_is_as_good_live_as_offline_on_a_real_person(cli, data):
    import mne

    runs = [data / f"ds003810/sub-04_task-MIvsRest_run-{number}_eeg.edf" for number in (1, 2, 3)]
    labels = {"OVTK_GDF_Right": "grasp", "OVTK_GDF_Tongue": "rest"}
    options = [f"--label={marker}={name}" for marker, name in labels.items()]
    Path("five_lines.py").write_text((EXAMPLES / "riemann_decoder.py").read_text())
    cli("import", *runs[:2], *options)
    cli("train", "--decoder=five_lines.py:make", "--set=repeats=1")
    path = record(cli, f"--source=file:{runs[2]}", *options, decoder="five_lines.py:make").json["path"]
    exec(Path("five_lines.py").read_text(), scope := {})
    Path("five_lines.py").unlink()

    def cut(file):
        raw = mne.io.read_raw_edf(file, preload=True, verbose="error").filter(8, 30, verbose="error")
        events, _ = mne.events_from_annotations(
            raw, {marker: i for i, marker in enumerate(labels)}, verbose="error"
        )
        epochs = mne.Epochs(raw, events, tmin=0.5, tmax=4, baseline=None, preload=True, verbose="error")
        return epochs.get_data(), epochs.events[:, 2]

    first, second, later = map(cut, runs)
    offline = scope["make"]().fit(*map(np.concatenate, zip(first, second, strict=True))).score(*later)
    result = sessionkit.replay(path, verify_only=True)
    assert result["verified"] is True and result["accuracy"] >= offline - 0.05 > 0.55


def test_the_network_is_made_from_epochs_and_decodes_a_later_run(cli, lab):
    run("onnx_network.py", "sessions", "net.onnx")
    done = cli("replay", "later.h5", "--decoder=net.onnx", "--verify-only", "--json")
    assert done.json["accuracy"] == 1 and "in this order" not in done.err


def test_the_lsl_decoder_steers_a_run_over_real_lsl(cli):
    with Amplifier() as amplifier:
        amplifier.spoil = lambda values: values * [1, 3, 1, 1]
        with subprocess.Popen([sys.executable, EXAMPLES / "lsl_decoder.py", amplifier.name]) as program:
            try:
                words = (
                    "record",
                    "free",
                    f"--source=lsl:{amplifier.name}",
                    "--unit=uV",
                    "--duration=6",
                    "--json",
                )
                tries = (
                    cli(*words, "--headless", "--decoder=lsl:HandDecoder", status=None) for _ in range(10)
                )
                path = next(each for each in tries if each.status != 2).json["path"]
            finally:
                program.kill()
    assert np.median([entry.values[0] for entry in logged(path)]) == pytest.approx(0.9, abs=0.08)
    result = sessionkit.replay(path)
    assert result["verified"] is True and {each["class"] for each in result["commands"]} == {"left"}


def test_the_analysis_finds_each_hands_rhythm_damped(lab):
    rows = {words[0]: words for words in map(str.split, run("mne_analysis.py", "sessions").splitlines())}
    assert float(rows["left"][6]) < -2 and float(rows["right"][2]) < -2


def test_the_regression_check_fails_once_the_code_answers_otherwise(cli, lab):
    path = record(cli, "--duration=10").json["path"]
    assert "the same as live" in run("regression_check.py", "dec.py:make", path)
    Path("dec.py").write_text(SOURCE.replace("-4 *", "-3 *"))
    assert "differs from" in run("regression_check.py", "dec.py:make", path, status=1)
