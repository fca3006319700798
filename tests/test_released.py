"""What has been released keeps working: the public surface, and the files of each format version."""

import inspect
import json
import pickle
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

import sessionkit
from sessionkit.cli.main import build_app
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.evaluation.settings import AnalysisSettings
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.files import shipped_folder
from sessionkit.storage.schema import FORMAT_VERSION
from tests.every_command import key_paths, run_every_command

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = Path(__file__).with_name("surface.json")
CALLED = ("read", "load_model", "train", "epochs", "record", "replay", "Decoder", "Workspace", "CspLda")
EACH_VERSION = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
SETTINGS = {
    "Pipeline": Pipeline,
    "Protocol": PARADIGMS.protocol,
    "SimulationSettings": SimulationSettings,
    "analysis": AnalysisSettings,
}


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
            kind.__name__: sorted(kind.setting_keys())
            for kind in (Pipeline, PARADIGMS.protocol, SimulationSettings)
        },
        "shipped": sorted(
            path.relative_to(shipped_folder()).as_posix() for path in shipped_folder().rglob("*.toml")
        ),
    }


def test_the_public_surface_is_the_released_one():
    assert surface() == json.loads(RELEASED.read_text())["surface"]


def defaults():
    commands = get_command(build_app()).commands
    parameters = {name: inspect.signature(getattr(sessionkit, name)).parameters.values() for name in CALLED}
    found = {
        "options": {
            name: {each.opts[0]: each.default for each in command.params if not each.required}
            for name, command in commands.items()
        },
        "arguments": {
            name: {each.name: each.default for each in own if each.default is not each.empty}
            for name, own in parameters.items()
        },
        "settings": {name: kind().model_dump(mode="json") for name, kind in SETTINGS.items()},
    }
    return json.loads(json.dumps(found, default=str))


def released_part(now, released):
    """`now` without the keys that were added after the release."""
    if not (isinstance(now, dict) and isinstance(released, dict) and released):
        return now
    return {key: released_part(now[key], released[key]) for key in released if key in now}


def test_every_default_is_the_released_one():
    """A stored run or a protocol file that lacks a setting gets its default, so none may change."""
    released = json.loads(RELEASED.read_text())["defaults"]
    assert released_part(defaults(), released) == released


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.long
def test_every_command_keeps_its_json_keys_and_its_exit_status(cli):
    released, found = json.loads(RELEASED.read_text())["commands"], {}
    for name, result in run_every_command(cli):
        keys = key_paths(result.json) if result.out else set()
        found[name] = {"status": result.status, "keys": sorted(keys & set(released[name]["keys"]))}
    assert found == released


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


@EACH_VERSION
def test_a_model_of_each_version_decodes_as_it_did_live(version):
    run, model = FIXTURES / f"adaptive-v{version}.h5", FIXTURES / f"formats/model-v{version}.h5"
    live, again = (sessionkit.replay(run, model=each, verify_only=True) for each in (None, model))
    assert again["digest"] == live["digest"]


@EACH_VERSION
def test_a_journal_of_each_version_is_recovered_whole(cli, version):
    shutil.copy(FIXTURES / f"formats/journal-v{version}.journal", "01-race.journal")
    (path,) = cli("recover", "01-race.journal", "--json").json["paths"]
    result = sessionkit.replay(path, verify_only=True)
    assert (result["verified"], result["verified_until"], result["duration_s"]) == (True, None, 15)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_objects_pickled_by_the_first_release_load_and_give_the_results_that_they_gave_then():
    kept = pickle.loads((FIXTURES / "formats/objects-v1.pickle").read_bytes())
    assert kept["estimator"].predict_proba(kept["trials"]) == pytest.approx(kept["probabilities"])
    run = kept["recording"]
    assert ([marker.label for marker in run.markers], run.gaps[0].missing) == (["feet"], 2)
    decisions = sessionkit.Decoder(kept["model"], run.channels).feed(run.samples)
    assert decisions["control"].tolist() == kept["control"].tolist()
