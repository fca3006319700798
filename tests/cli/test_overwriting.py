"""One rule for every option that writes."""

import shutil
from pathlib import Path

import pytest

from sessionkit.storage.runs import write_run
from tests.building import CLASSES, cued_run

FIXTURES = Path(__file__).parents[2] / "fixtures"
RUN = FIXTURES / "adaptive-v1.h5"
WRITERS = {
    "mine.csv": ("replay", RUN, "--verify-only", "--outputs"),
    "mine.html": ("replay", RUN, "--report"),
    "mine.gdf": ("export", RUN),
    "mine.edf": ("export", RUN),
    "mine.bdf": ("export", RUN),
    "mine.fif": ("export", RUN),
}


@pytest.mark.parametrize("name", WRITERS)
def test_only_our_own_earlier_output_is_replaced_without_force(cli, name):
    Path(name).write_text("Notes on sessionkit, by hand.")
    assert "--force" in cli(*WRITERS[name], name, status=2).err
    assert Path(name).read_text() == "Notes on sessionkit, by hand."
    cli(*WRITERS[name], name, "--force")
    assert "another run" not in cli(*WRITERS[name], name).err


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", ["adaptive-v1.h5", "formats/model-v1.h5", "formats/journal-v1.journal"])
def test_a_run_a_model_or_a_journal_is_never_replaced(cli, name, kept):
    shutil.copy(FIXTURES / kept, name)
    cli(*WRITERS[name], name, "--force", status=2)
    assert Path(name).read_bytes() == (FIXTURES / kept).read_bytes()


@pytest.mark.parametrize("command", [("report", "feedback", RUN), ("compare",)])
def test_a_page_of_somebody_else_is_refused_before_the_work_starts(cli, command):
    Path("thesis.html").write_text("<!doctype html><p>Made with sessionkit")
    assert "--force" in cli(*command, "--out", "thesis.html", status=2).err


def test_a_table_does_not_replace_a_recording_even_if_we_exported_it(cli):
    cli("export", RUN, "mine.edf")
    before = Path("mine.edf").read_bytes()
    cli("replay", RUN, "--outputs", "mine.edf", status=2)
    assert (
        "source"
        in cli("replay", "mine.edf", "--model", RUN, "--outputs", "mine.edf", "--force", status=2).err
    )
    assert Path("mine.edf").read_bytes() == before


def test_the_file_beside_a_gdf_is_under_the_same_rule(cli):
    Path("mine.gdf.json").write_text('{"my": "notes"}')
    assert "mine.gdf.json" in cli("export", RUN, "mine.gdf", status=2).err
    assert [path.name for path in Path().iterdir()] == ["mine.gdf.json"]


@pytest.mark.parametrize("name", ["mine.gdf", "mine.edf"])
def test_replacing_the_export_of_another_run_is_said(cli, name):
    for seed in (1, 2):
        write_run(Path(f"{seed}.h5"), cued_run(seed, CLASSES))
    cli("export", "1.h5", name)
    assert "another run" in cli("export", "2.h5", name).err
