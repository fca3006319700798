"""A stretch of signal counts once, in whatever form it comes again."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from sessionkit import Workspace, load_model, read
from sessionkit.channels import describe
from sessionkit.identity import identity_of
from sessionkit.recording import Recording
from sessionkit.storage.runs import write_run
from sessionkit.trials.cutting import cue_trials
from sessionkit.trials.overlap import trained_on, without_copies
from tests.building import CLASSES, NAMES, RATE, cued_run, small_model

RUN = cued_run(1)


def cropped(run, first, end):
    events = [
        replace(m, sample=m.sample - first, arrived=m.sample - first)
        for m in run.markers
        if first <= m.sample < end
    ]
    return replace(run, samples=run.samples[first:end], events=tuple(events))


COPIES = {
    "cropped": cropped(RUN, 777, 20_000),
    "rounded": replace(RUN, samples=np.round(RUN.samples / 2)[:-1] * 2),
    "in millivolts": replace(RUN, samples=RUN.samples[:-1] / 1000),
    "with fewer channels": Recording(RUN.samples[:-1, [5, 3]], describe(RATE, ["C4", "C3"])),
    "re-referenced": replace(RUN, samples=RUN.samples[1:] - RUN.samples[1:, [7]]),
    "without names": Recording(RUN.samples[5:], describe(RATE, [""] * len(NAMES))),
    "resampled": Recording(resample_poly(RUN.samples[9:], 2, 1), describe(2 * RATE, NAMES)),
    "with a piece cut out": Recording(np.delete(RUN.samples, np.s_[5000:6001], axis=0), RUN.layout),
}


@pytest.mark.parametrize("form", COPIES)
def test_a_copy_is_left_out_and_known_to_the_model(form):
    assert list(without_copies({"run": RUN, "other": cued_run(2), "copy": COPIES[form]})) == ["run", "other"]
    assert trained_on(small_model("mirage91"), COPIES[form])["run"] == "run"


def test_other_runs_share_nothing_even_with_the_same_hum_and_the_same_ticks():
    time_s = np.arange(RUN.length) / RATE
    common = (300 * np.sin(2 * np.pi * 50 * time_s) + 400 * (time_s % 1 < 0.02))[:, None]
    one, other = (replace(run, samples=run.samples + common) for run in (RUN, cued_run(2)))
    assert identity_of(one).shared_with(identity_of(other)) == []
    assert trained_on(small_model("mirage91"), cued_run(2)) is None


def test_two_parts_that_overlap_give_each_trial_once_and_two_halves_give_all():
    def counted(*parts):
        runs = without_copies({str(first): cropped(RUN, first, end) for first, end in parts})
        return sorted(
            int(n) + t.sample
            for n, run in runs.items()
            for t in cue_trials(run, CLASSES, (0, 4))
            if not t.rejected
        )

    every = [marker.sample for marker in RUN.markers]
    assert counted((0, 11_800), (11_800, RUN.length)) == every
    assert counted((0, 15_000), (8000, RUN.length)) == every


def test_real_runs_share_nothing_and_each_knows_its_cropped_and_rounded_copy(data):
    paths = [*sorted(data.glob("eegmmidb/S001R*.edf"))[1:5], *sorted(data.glob("ds003810/sub-02*.edf"))[:2]]
    runs = [read(path) for path in paths]
    for run in runs:
        copy = identity_of(Recording(np.round(run.samples[333:5000] / 4) * 4, run.layout))
        assert [other for other in runs if copy.shared_with(identity_of(other))] == [run]


def test_import_knows_a_copy_in_another_format_and_a_cropped_one(cli):
    write_run(Path("run.h5"), RUN)
    write_run(Path("cropped.h5"), COPIES["cropped"])
    cli("export", "run.h5", "run.edf")
    cli("import", "run.h5")
    assert "already imported" in cli("import", "run.edf").out
    assert "is a part of" in cli("import", "cropped.h5").err
    assert len(Workspace("sessions").session().run_paths()) == 1


def test_compare_never_scores_on_a_copy_of_what_it_trained_on(cli):
    session = Workspace("sessions").session("anna", "2026-03-02", create=True)
    for run in (RUN, cued_run(2), COPIES["cropped"]):
        session.add(run)
    assert cli("compare", "--pipeline", "mirage91", "--json").json["tested_on"] == {
        "2026-03-02": ["02-calibration"]
    }


def test_a_model_without_landmarks_knows_a_cropped_copy_by_the_run_beside_it(cli):
    Workspace("sessions").session("anna", "2026-03-02", create=True).add(RUN)
    model = load_model(cli("train", "--set", "repeats=1", "--json").json["model"])
    for note in model.provenance["runs"]:
        del note["landmarks"]
    assert trained_on(model, COPIES["cropped"]) and not trained_on(model, cued_run(2))
