"""Files of earlier versions keep opening, whatever is added later."""

import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import pytest
from pydantic import Field

from sessionkit import Decoder, SessionkitError, load_model, read, replay
from sessionkit.decoding.model import ARITHMETIC
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Marker
from sessionkit.settings import Settings
from sessionkit.storage import hdf, models, schema, upgrades
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import run_info

FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_a_model_that_names_no_arithmetic_has_the_first():
    with h5py.File(FIXTURES / "formats/model-v1.h5") as file:
        assert "arithmetic" not in json.loads(file["model/header"][()])
    assert load_model(FIXTURES / "formats/model-v1.h5").arithmetic == 1


def test_a_model_of_a_later_arithmetic_is_kept_as_it_is_and_refused_by_the_engine(tmp_path):
    later = replace(load_model(FIXTURES / "formats/model-v1.h5"), arithmetic=ARITHMETIC + 1)
    models.save_model(later, tmp_path / "later.h5")
    with pytest.raises(SessionkitError, match="Upgrade sessionkit"):
        Decoder(tmp_path / "later.h5")


def test_an_old_run_opens_after_an_event_has_gained_a_field(monkeypatch):
    @dataclass(frozen=True)
    class LaterMarker(Marker):
        confidence: float = 1.0

    before = read(FIXTURES / "basket-v1.h5").markers
    columns = schema.EVENT_TABLES["markers"][1] | {"confidence": float}
    monkeypatch.setitem(schema.EVENT_TABLES, "markers", (LaterMarker, columns))
    after = read(FIXTURES / "basket-v1.h5").markers
    assert len(after) > 10
    assert [vars(marker) for marker in after] == [vars(marker) | {"confidence": 1.0} for marker in before]


def test_an_old_run_verifies_after_a_pipeline_has_gained_a_setting(monkeypatch):
    class Novelty(Settings):
        enabled: bool = False

    class LaterPipeline(Pipeline):
        novelty: Novelty = Field(default_factory=Novelty)

    monkeypatch.setattr(models, "Pipeline", LaterPipeline)
    assert load_model(FIXTURES / "adaptive-v1.h5").pipeline.novelty.enabled is False
    assert replay(FIXTURES / "adaptive-v1.h5", verify_only=True)["verified"] is True


def test_one_further_step_upgrades_the_files_of_every_earlier_version(monkeypatch):
    def step(values):
        listing = values.get("listing")
        return (
            values | {"listing": json.dumps(json.loads(listing) | {"kind": "renamed"})} if listing else values
        )

    monkeypatch.setitem(upgrades._STEPS, schema.FORMAT_VERSION, step)
    monkeypatch.setattr(upgrades, "FORMAT_VERSION", schema.FORMAT_VERSION + 1)
    for version in range(1, schema.FORMAT_VERSION + 1):
        path = FIXTURES / f"switch-v{version}.h5"
        assert run_info(path).kind == "renamed"
        assert replay(path, verify_only=True)["verified"] is True


def layout_of(path):
    """The name and the type of each dataset, and the keys of those that hold JSON."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: getattr(item, "dtype", None)}))
        keys = {name: sorted(json.loads(file[name][()])) for name in ("header", "listing", "model/header")}
    return {name: kind and ("text" if kind.kind in "SO" else kind.str) for name, kind in found.items()}, keys


def test_what_is_written_today_has_the_layout_of_the_current_versions_fixture(cli):
    """If this fails, raise FORMAT_VERSION, add the step to upgrades.py, and add fixtures."""
    fixture = FIXTURES / f"adaptive-v{schema.FORMAT_VERSION}.h5"
    options = ("--source", f"file:{fixture}", "--model", fixture, "--fast", "--duration", 20, "--json")
    shutil.copy(cli("record", "free", *options).json["path"], "new.h5")
    assert layout_of("new.h5") == layout_of(fixture)
    assert hdf.open_file(Path("new.h5"), None)[2] == schema.FORMAT_VERSION


@pytest.mark.parametrize(("name", "fields"), [("switch", 6), ("hybrid", 14)])
def test_the_stored_decisions_have_the_type_that_the_runs_model_gives(name, fields):
    with RunFile(FIXTURES / f"{name}-v1.h5") as run, h5py.File(run.path, locking=False) as file:
        assert sorted(run.decisions().dtype.names) == sorted(file["outputs"])
        assert len(run.model.decision_dtype.names) == fields
