from dataclasses import replace

import numpy as np
import pytest

from benchmarks.injected_faults import with_fault, with_poor_contact
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Action, Marker
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.postmortem import signals
from sessionkit.postmortem.diagnosis import diagnose
from sessionkit.postmortem.faults import Fault
from sessionkit.postmortem.findings import ABSORBED, CALIBRATION, CAUSE
from sessionkit.postmortem.mending import Mended
from sessionkit.postmortem.page.sections import postmortem_page
from sessionkit.postmortem.page.timeline import timeline_data
from sessionkit.protocols.files import load_pipeline
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import read_run
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.montage_change import is_swap
from tests import arena
from tests.building import CLASSES, NAMES, RATE, altered, cued_run, replayed_in_memory, small_model

RUN, C3 = cued_run(8), NAMES.index("C3")


def diagnosis(run, model="mirage91"):
    return diagnose(
        PARADIGMS, replayed_in_memory(run, small_model(model) if isinstance(model, str) else model)
    )


def added(run, wave, columns=slice(None), from_s=0):
    def add(samples):
        samples[from_s * RATE :, columns] += wave[from_s * RATE :]

    return altered(run, add)


def tone(hz, run=RUN):
    return np.sin(2 * np.pi * hz * np.arange(run.length) / RATE)[:, None]


def noise(size, width=1):
    return np.random.default_rng(0).normal(0, size, (RUN.length, width))


@pytest.mark.parametrize(("louder", "word"), [(False, "nearly flat"), (True, "noisy")])
def test_a_fault_of_the_calibration_is_not_blamed_on_the_run(louder, word):
    spoiled = with_poor_contact(cued_run(1), "Cz", louder, np.random.default_rng(0))
    model = fit_model(
        [SessionData("day", {"1": spoiled})], CLASSES, load_pipeline("mirage91").changed({"repeats": 1})
    )
    (found,) = [each for each in diagnosis(RUN, model).findings if each.kind == "bad-channel"]
    assert (found.side, found.channels) == (CALIBRATION, ("Cz",))
    assert found.headline.startswith(f"In calibration, Cz was {word}") and "train again" in found.remedy
    (found,) = diagnosis(with_poor_contact(RUN, "Cz", louder, np.random.default_rng(0))).findings
    assert found.side == "run" and word in found.headline


def test_a_harmful_electrode_comes_before_earlier_and_harmless_hum():
    bursts = noise(60) * (1 + 3 * (np.arange(RUN.length) % (2 * RATE) < RATE // 4))[:, None]
    result = diagnosis(added(added(RUN, 12 * tone(50), from_s=25), bursts * 3, [C3 + 1], 50))
    electrode, hum = result.findings
    assert (electrode.channels, electrode.rank, electrode.proven) == (("Cz",), CAUSE, True)
    assert (hum.kind, hum.rank, hum.proven) == ("line-noise", ABSORBED, False) and electrode.harm > 0.2
    assert "--set drop=Cz" in electrode.remedy and "nothing to change" in hum.remedy
    (dropped,) = [each for each in result.what_ifs if each.name == "drop=Cz"]
    assert dropped.figures.accuracy > result.replay.figures.accuracy


def test_a_channel_that_training_set_aside_is_mentioned_once_it_is_sound():
    spoiled = altered(cued_run(1), lambda samples: samples.__setitem__((slice(None), 1), 0))
    model = fit_model(
        [SessionData("day", {"1": spoiled})], CLASSES, load_pipeline("adaptive").changed({"repeats": 1})
    )
    result = diagnosis(RUN, model)
    assert result.findings == [] and "goes without F3" in result.notes[0]
    assert not any("F3" in note for note in diagnosis(spoiled, model).notes)


def test_a_remedy_that_does_not_help_is_not_offered_as_proven():
    result = diagnosis(
        altered(RUN, lambda x: x.__setitem__((slice(30 * RATE, None), [C3, C3 + 2]), 0)), "filterbank"
    )
    (flat,) = result.findings
    assert result.verdict.failed and flat.rank < ABSORBED and not flat.proven
    assert flat.remedy.startswith("To try") and "--set" not in flat.text


@pytest.mark.parametrize("what", ["gain", "swapped"])
def test_a_mended_run_decodes_as_the_run_without_the_fault(what):
    spoiled = altered(
        RUN,
        lambda x: x.__setitem__(
            slice(40 * RATE, None),
            (4 * x if what == "gain" else x[:, [0, 1, 2, 5, 4, 3, 6, 7, 8]])[40 * RATE :],
        ),
    )
    fault = Fault(what, np.arange(RUN.length // RATE) >= 40, (3, 5) if what == "swapped" else (), 4.0)
    runs = (RUN, spoiled, Mended.of(spoiled, [fault], np.arange(len(NAMES)), RATE))
    sound, bad, mended = (decode(run, small_model("mirage91")).features[45 * 16 :] for run in runs)
    assert np.abs(mended - sound).max() < 1e-3 and np.abs(bad - sound).mean() > 0.1


def test_two_changed_contacts_are_no_swap():
    places = np.random.default_rng(0).random((12, 2))
    usual = np.exp(-np.square(places[:, None] - places).sum(axis=2) / 0.3) + 0.05 * np.eye(12)
    order, gains = [1, 0, *range(2, 12)], np.array([3, 0.3, *[1] * 10])
    assert is_swap(usual, usual[np.ix_(order, order)], 0, 1)
    assert not is_swap(usual, usual * gains * gains[:, None] + np.diag(4.0 * (gains != 1)), 0, 1)


def test_alpha_that_comes_and_goes_is_no_finding_but_a_steady_rhythm_at_one_electrode_is():
    waxing = (np.arange(RUN.length) // (25 * RATE) % 2)[:, None]
    assert diagnosis(added(RUN, 25 * waxing * tone(9), [6, 7, 8]), "filterbank").findings == []
    assert [each.kind for each in diagnosis(added(RUN, 25 * tone(9), [7], 60), "filterbank").findings] == [
        "shift"
    ]


def test_a_run_at_chance_is_never_called_fine():
    labels = iter(CLASSES * 4)
    run = cued_run(9, ("rest",) * 12)
    result = diagnosis(
        replace(run, events=tuple(replace(m, label=next(labels)) for m in run.markers)), "filterbank"
    )
    page = postmortem_page([result])
    assert result.verdict.result == "chance" and page.tone == "bad" and page.verdict.startswith("Only ")
    assert (
        result.advice[0].startswith("No cause was found")
        and "Ruled out as the cause: bad or" in result.advice[0]
    )
    assert "To try" in " ".join(page.reasons)
    assert postmortem_page([diagnosis(RUN, "filterbank")]).tone == "good"


def test_a_guard_that_blocks_much_is_said_first():
    blinks = np.convolve(np.arange(RUN.length) % (3 * RATE) == 0, 200 * np.hanning(40), "same")[:, None]
    result = diagnosis(added(RUN, blinks, [0]), "filterbank")
    assert postmortem_page([result]).verdict.startswith("The guard blocked") and "blinks" in result.advice[-1]


def test_a_race_is_judged_apart_from_the_wait(cli):
    path = arena.recorded("arena", "adaptive", "race.wait_s=120")
    result, lines = cli("replay", path, "--json").json, cli("replay", path).out
    race, rate = result["race"], 128
    inside = [
        each for each in result["commands"] if race["start_s"] <= each["sample"] / rate < race["finish_s"]
    ]
    assert race["start_s"] == pytest.approx(120, abs=5) and 0 < race["commands"] == len(inside) < len(
        result["commands"]
    )
    assert [each["change"] for each in result["other_what_ifs"]] == [
        "frozen for the wait",
        "restarted at the start",
    ]
    assert f"Commands: {len(inside)}." in lines and "adaptive, trained on 2026-01-05" in lines


def test_a_fault_that_ended_before_the_race_did_no_harm():
    run = read_run(arena.recorded("arena", "mirage91", "race.wait_s=120"))
    spoiled = altered(run, lambda x: x.__setitem__((slice(30 * RATE, 80 * RATE), 5), 0))
    (flat,) = diagnosis(spoiled, load_model(arena.model("mirage91"))).findings
    assert flat.rank == ABSORBED and "outside the race" in flat.text


def test_a_wait_that_misled_the_adaptation_is_a_finding():
    """During the wait, the rhythm that `right` damps is far stronger. The decoder takes that for the usual."""
    run = cued_run(8, ("rest",) * 20 + CLASSES * 3, shuffle=False)
    run = added(run, 25 * tone(11, run) * (np.arange(run.length) < 120 * RATE)[:, None], [C3])
    race = [m for m in run.markers if m.sample > 120 * RATE]
    result = diagnosis(
        replace(run, events=(Marker(122 * RATE, "race-start", arrived=122 * RATE), *race)), "filterbank"
    )
    assert (result.findings[0].kind, result.findings[0].proven) == (
        "wait",
        True,
    ) and "press " in result.findings[0].remedy


def test_a_long_run_gives_the_same_faults_in_parts(monkeypatch):
    spoiled, _ = with_fault(RUN, "noisy", NAMES, np.random.default_rng(1))
    (whole,) = signals.examine(spoiled, small_model("mirage91")).faults
    monkeypatch.setattr(signals, "_PART_S", 50)
    (parts,) = signals.examine(spoiled, small_model("mirage91")).faults
    assert (parts.channels, parts.end) == (whole.channels, whole.end) and abs(parts.first - whole.first) < 9


def test_the_evidence_is_the_eeg_around_the_onset_and_the_axis_has_the_operator():
    actions = (Action("threshold", "left", 0.7, 900, 900), Action("bad-trial", sample=2000, arrived=2000))
    result = diagnosis(replace(added(RUN, noise(40), [C3], 50), events=(*RUN.events, *actions)))
    (excerpt,) = result.excerpts
    (before_s, before), (after_s, after) = excerpt.stretches
    assert (
        excerpt.names[0] == "C3"
        and before_s + 4 <= 50 <= after_s
        and after[:, 0].std() > 3 * before[:, 0].std()
    )
    assert [name for _, name in timeline_data([result], ["run"])["runs"][0]["actions"]] == [
        "left 0.70",
        "bad trial",
    ]


def test_much_lost_signal_is_the_cause_of_a_bad_run():
    result = diagnosis(altered(RUN, lambda x: x.__setitem__(slice(20 * RATE, None), np.nan)), "filterbank")
    assert result.findings[0].kind == "gap" and not any("No cause" in line for line in result.advice)


def test_swapped_labels_are_not_called_guessing():
    run = cued_run(8, CLASSES[:2] * 15)
    other = {"left": "right", "right": "left"}
    result = diagnosis(replace(run, events=tuple(replace(m, label=other[m.label]) for m in run.markers)))
    assert (
        result.verdict.result == "opposite" and "likely swapped" in result.advice[0] and result.findings == []
    )


def test_a_minor_fault_does_not_hide_swapped_labels():
    run = altered(cued_run(8, CLASSES[:2] * 15), lambda x: x.__setitem__((slice(150 * RATE, None), 1), 0))
    other = {"left": "right", "right": "left"}
    result = diagnosis(replace(run, events=tuple(replace(m, label=other[m.label]) for m in run.markers)))
    assert "likely swapped" in postmortem_page([result]).reasons[0]
    assert [(each.channels, each.proven) for each in result.findings] == [(("F3",), False)]


def test_a_dead_electrode_that_no_what_if_can_judge_is_not_called_absorbed():
    run = replace(altered(RUN, lambda x: x.__setitem__((slice(40 * RATE, None), C3), 0)), events=())
    (flat,) = diagnosis(run, adjusted(small_model("switch"), {"recentre": True})).findings
    assert flat.rank < ABSORBED and not flat.proven


@pytest.mark.long
def test_a_shift_that_beat_re_centring_is_not_called_absorbed():
    settings = (
        "race.wait_s=200",
        "sim.shift=arousal",
        "sim.shift_at_s=195",
        "sim.shift_ramp_s=0",
        "sim.shift_size=2",
    )
    run = read_run(arena.recorded("arena", "adaptive", *settings))
    result = diagnosis(run, load_model(arena.model("adaptive")))
    assert result.verdict.failed and result.findings[0].kind == "shift" and result.findings[0].rank < ABSORBED
