"""What has been released keeps working: the public surface, and the files of each format version."""

import inspect
import json
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

import sessionkit
from sessionkit.cli.main import build_app
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.paradigms.files import shipped_folder
from sessionkit.paradigms.protocol import Protocol
from sessionkit.sources.simulation.settings import SimulationSettings

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = Path(__file__).with_name("surface.json")
CALLED = ("read", "load_model", "train", "replay", "Decoder", "Workspace", "CspLda")


def surface():
    commands = get_command(build_app()).commands
    return {
        "names": list(sessionkit.__all__),
        "arguments": {name: list(inspect.signature(getattr(sessionkit, name)).parameters) for name in CALLED},
        "options": {
            name: sorted(option for each in command.params for option in each.opts if option.startswith("--"))
            for name, command in commands.items()
        },
        "settings": {
            kind.__name__: sorted(kind.setting_keys()) for kind in (Pipeline, Protocol, SimulationSettings)
        },
        "shipped": sorted(
            path.relative_to(shipped_folder()).as_posix() for path in shipped_folder().rglob("*.toml")
        ),
    }


def test_the_public_surface_is_the_released_one():
    assert surface() == json.loads(RELEASED.read_text())["surface"]


def test_the_documented_attributes_exist(tmp_path):
    run, workspace = sessionkit.read(FIXTURES / "adaptive-v1.h5"), sessionkit.Workspace(tmp_path)
    model = sessionkit.load_model(FIXTURES / "formats/model-v1.h5")
    things = [run, run.markers[0], sessionkit.Gap(0, 1), workspace, workspace.session(create=True), model]
    for thing in [*things, sessionkit.Decoder(model)]:
        names = json.loads(RELEASED.read_text())["attributes"][type(thing).__name__]
        assert [name for name in names if not hasattr(thing, name)] == []


@pytest.mark.parametrize(("name", "digest"), json.loads(RELEASED.read_text())["digests"].items())
def test_each_recording_verifies_with_its_digest_and_the_released_keys(name, digest):
    result = sessionkit.replay(FIXTURES / name)
    assert (result["verified"], result["digest"]) == (True, digest)
    assert set(result) >= set(json.loads(RELEASED.read_text())["replay_keys"])
    assert (FIXTURES / name).stat().st_size < 1_000_000


def test_the_version_1_model_decodes_as_it_did_live():
    run, model = FIXTURES / "adaptive-v1.h5", FIXTURES / "formats/model-v1.h5"
    live, again = (sessionkit.replay(run, model=each, verify_only=True) for each in (None, model))
    assert again["digest"] == live["digest"]


def test_the_version_1_journal_is_recovered_whole(cli):
    shutil.copy(FIXTURES / "formats/journal-v1.journal", "01-race.journal")
    (path,) = cli("recover", "01-race.journal", "--json").json["paths"]
    result = sessionkit.replay(path, verify_only=True)
    assert (result["verified"], result["verified_until"], result["duration_s"]) == (True, None, 15)
