import json
from pathlib import Path

import pytest
from pydantic import Field

from sessionkit import read
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.evaluation.settings import AnalysisPipeline
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.settings import Settings
from sessionkit.storage.models import save_model
from sessionkit.storage.runs import write_run
from tests.building import cued_run, small_model

RELEASED = json.loads(Path(__file__).with_name("short_keys.json").read_text())


def test_every_released_short_key_keeps_its_meaning():
    found = {key: AnalysisPipeline.full_key(key) or PARADIGMS.protocol.full_key(key) for key in RELEASED}
    assert found == RELEASED and len(found) > 100


def test_a_new_setting_with_the_same_ending_does_not_take_over_a_short_key():
    class Hold(Settings):
        dwell_s: float = 9.0

    class Later(Pipeline):
        hold: Hold = Field(default_factory=Hold)

    changed = Later().changed({"dwell_s": "0.5"})
    assert (changed.decision.dwell_s, changed.hold.dwell_s) == (0.5, 9.0)
    assert Later().changed({"hold.dwell_s": "2"}).hold.dwell_s == 2


@pytest.mark.parametrize(
    ("typed", "stored"),
    [("dwell_s=0.5", "decision.dwell_s"), ("threshold.left=0.5", "decision.threshold.left")],
)
def test_a_run_stores_the_full_key(cli, typed, stored):
    write_run(Path("source.h5"), cued_run(7, ("left", "right")))
    save_model(small_model("mirage91"), Path("model.h5"))
    run = cli(
        "record", "free", "--source=file:source.h5", "--fast", "--model=model.h5", f"--set={typed}", "--json"
    )
    assert read(run.json["path"]).about.protocol["decoder"] == {stored: "0.5"}
