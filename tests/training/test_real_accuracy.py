from dataclasses import replace

import numpy as np
import pytest

from benchmarks.carry_over import mean, pairs_of_days, swapped
from benchmarks.recordings import SETS, accuracy, replayed, splits, trained
from sessionkit.protocols.files import load_pipeline


@pytest.mark.parametrize(("name", "reference"), [("eegmmidb", 0.650), ("ds003810", 0.744)])
@pytest.mark.long
def test_mirage91_scores_as_an_independent_version_of_the_published_decoder_does(data, name, reference):
    assert accuracy(name, load_pipeline("mirage91")) == pytest.approx(reference, abs=0.04)


@pytest.mark.parametrize(("name", "least"), list(zip(SETS[:4], (0.708, 0.783, 0.88, 0.78), strict=True)))
@pytest.mark.long
def test_adaptive_reaches_its_targets(data, name, least):
    assert accuracy(name, load_pipeline("adaptive")) >= least


@pytest.mark.parametrize("pipeline", ["mirage91", "filterbank"])
@pytest.mark.long
def test_shuffled_labels_give_chance(data, pipeline):
    random, scores = np.random.default_rng(0), []

    def shuffled(run):
        cues = [marker for marker in run.markers if marker.cue]
        labels = random.permutation([cue.label for cue in cues])
        return replace(
            run, events=tuple(replace(c, label=str(name)) for c, name in zip(cues, labels, strict=True))
        )

    for split in [*splits("ds003810")] * 3:
        days = [
            replace(day, runs={name: shuffled(run) for name, run in day.runs.items()}) for day in split.days
        ]
        model = trained(replace(split, days=days), load_pipeline(pipeline))
        scores += [replayed(test, model).accuracy for test in split.tests]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.06)


@pytest.mark.long
def test_carry_over_helps_between_like_days_and_swapped_labels_cost_little(data):
    cases, default = pairs_of_days("bciciv2b"), load_pipeline("filterbank").changed({"repeats": 1})
    alone = mean([replace(split, days=split.days[1:]) for split in cases], default)
    mixed_up = [
        replace(
            each,
            days=[replace(before, runs={n: swapped(r, each.classes) for n, r in before.runs.items()}), today],
        )
        for each in cases
        for before, today in [each.days]
    ]
    assert mean(cases, default) >= alone + 1.5 and mean(mixed_up, default) >= alone - 1
