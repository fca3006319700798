from dataclasses import replace

import numpy as np
import pytest

from sessionkit import Workspace
from tests.building import CLASSES, cued_run, rest_run


def add(day, *runs):
    for run in runs:
        Workspace().session("anna", day, create=True).add(run)


@pytest.mark.long
def test_every_way_is_scored_on_the_same_later_trials(cli):
    add("2026-03-01", rest_run(), cued_run(1))
    add("2026-03-02", rest_run(), cued_run(2), cued_run(3))
    result = cli("compare", "--json").json
    assert result["tested_on"] == {"2026-03-02": ["03-calibration"]}
    ways = {(r["pipeline"], r["carry_over"], r["rest_scaling"], r["new_trials"]) for r in result["rows"]}
    assert len(ways) == len(result["rows"]) == 3 * 2 * (3 + 2)
    assert all(
        row["trials"] == 30 and row["interval"][0] <= row["accuracy"] <= row["interval"][1]
        for row in result["rows"]
    )
    assert (result["proposed"]["new_trials"], result["proposed"]["carry_over"]) == (0, True)


def test_nothing_is_learned_from_the_scored_run(cli):
    last = cued_run(3, CLASSES * 20)
    swap = dict(zip(CLASSES, np.roll(CLASSES, 1).tolist(), strict=True))
    add(
        "2026-03-02",
        cued_run(2),
        replace(last, events=tuple(replace(c, label=swap[c.label]) for c in last.markers)),
    )
    result = cli("compare", "--json").json
    assert max(row["accuracy"] for row in result["rows"]) < 0.15
    assert result["proposed"] is None


def test_one_run_is_too_little(cli):
    add("2026-03-02", cued_run(2))
    assert "two calibration runs" in cli("compare", status=2).err
