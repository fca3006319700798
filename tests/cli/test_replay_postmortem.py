import os
import subprocess
import sys

import pytest

from sessionkit.postmortem import batch
from tests import arena


@pytest.fixture(scope="module")
def lost():
    return arena.recorded("arena", "mirage91", *arena.AROUSAL)


@pytest.fixture(scope="module")
def rest():
    return arena.calibration()[0]


def test_json_has_findings_heart_rate_and_a_what_if_that_can_be_repeated(cli, lost):
    result = cli("replay", lost, "--json").json
    assert result["verified"] is True
    assert {"kind", "onset_s", "channels", "text", "toward"} <= set(result["findings"][0])
    assert result["heart_rate"][0]["bpm"] == pytest.approx(97, abs=3)
    assert result["heart_rate"][-1]["bpm"] == pytest.approx(132, abs=3)
    (what_if,) = result["what_ifs"]
    again = cli("replay", lost, "--set", *what_if["set"], "--json").json
    assert again["class_share"] == what_if["class_share"]
    assert again["findings"][0]["absorbed"] is True


def test_a_bad_channel_is_left_out_in_a_what_if(cli):
    noisy = arena.recorded("race", "mirage91", "sim.shift=noisy", "sim.shift_at_s=30")
    text = cli("replay", noisy).out
    assert "1. bad-channel: From 00:30 on, C3 was noisy" in text and "\n  drop=C3 " in text


def test_a_run_without_a_model_still_has_a_heart_rate(cli, rest):
    result = cli("replay", rest, "--json").json
    assert result["findings"] == []
    assert result["heart_rate"][3]["bpm"] == pytest.approx(72, abs=3)


def test_verify_only_keeps_the_keys_and_imports_no_slow_library(cli, lost):
    result = cli("replay", lost, "--verify-only", "--json").json
    assert (result["verified"], result["findings"], result["heart_rate"]) == (True, [], None)
    script = "import sys; from sessionkit.cli.main import run; run(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, "replay", lost, "--verify-only"]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "verified." in modules
    assert not modules & {"scipy.signal", "scipy.fft", "sklearn", "matplotlib", "joblib"}


def test_a_sweep_gives_each_value_what_it_would_get_alone(cli, lost):
    sweep = ("replay", lost, "--verify-only", "--set", "dwell_s=0.25,2", "--set", "drop=[C3,C4]")
    runs = cli(*sweep, "--json").json["runs"]
    assert [run["set"][0] for run in runs] == ["dwell_s=0.25", "dwell_s=2"]
    alone = cli("replay", lost, "--verify-only", "--set", "dwell_s=2", "--set", "drop=[C3,C4]", "--json").json
    assert runs[1] == alone and len(runs[0]["commands"]) > len(alone["commands"])
    assert len(cli(*sweep).out.splitlines()) == 4


def test_a_bad_file_does_not_stop_the_others(cli, lost, tmp_path):
    (tmp_path / "bad.h5").write_text("no recording")
    result = cli("replay", "bad.h5", lost, "--verify-only", "--json", status=3)
    bad, good = result.json["runs"]
    assert "bad.h5" in bad["error"] and "bad.h5" in result.err and good["verified"] is True
    cli("replay", "bad.h5", "missing.h5", status=2)


def test_other_processes_give_the_same_results(cli, lost, rest, monkeypatch):
    from joblib.externals.loky import get_reusable_executor

    arguments = ("replay", lost, rest, "--verify-only", "--json")
    alone = cli(*arguments).json
    monkeypatch.setattr(batch, "_WORTH_PROCESSES_S", 0.0)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    try:
        assert cli(*arguments).json == alone
    finally:
        get_reusable_executor().shutdown()


def test_watching_plays_the_run_and_then_diagnoses_it(rest):
    command = [sys.executable, "-m", "sessionkit", "replay", rest, "--watch", "--speed", "200"]
    environment = os.environ | {"SDL_VIDEODRIVER": "dummy"}
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=environment)
    assert done.returncode == 0, done.stderr
    assert "Replay of 01-rest.h5" in done.stderr and "No findings." in done.stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--outputs", "out.csv"], "Add --model"),
        (["--outputs", "out.csv", "--set", "dwell_s=1,2"], "no sweep"),
        (["--report", "page.html", "--verify-only"], "Leave one"),
        (["--report", "run.edf"], "page.html"),
        (["--report", "nowhere/page.html"], "no folder"),
        (["--speed", "2"], "Add --watch"),
        (["--watch", "--speed", "0"], "above 0"),
    ],
)
def test_options_that_cannot_work_are_refused_and_leave_no_file(cli, rest, tmp_path, options, words):
    assert words in cli("replay", rest, *options, status=2).err
    assert list(tmp_path.iterdir()) == []


def test_a_journal_points_to_recover(cli, tmp_path):
    (tmp_path / "01-race.journal").write_bytes(b"SKJE")
    assert "sessionkit recover" in cli("replay", "01-race.journal", status=2).err
