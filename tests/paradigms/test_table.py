"""A paradigm, a format or a source is one folder or file and one line in a table.

The proof is a copy of the package in which exactly that is changed, run in another process.
"""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sessionkit
from sessionkit.storage.models import save_model
from sessionkit.storage.runs import write_run
from tests.building import cued_run, small_model
from tests.today import PRELUDE

ROOT = Path(__file__).parents[2]
NPY_FORMAT = """
import numpy as np
from sessionkit.formats.common.raw_file import Channel, FileFormat, RawFile

def read(path, options):
    return RawFile("NumPy", 100.0, [Channel("C3", "uV"), Channel("C4", "uV")], np.load(path))

FORMAT = FileFormat("NumPy", (".npy",), read)
"""
RAMP_SOURCE = """
import numpy as np
from sessionkit.channels import describe
from sessionkit.devices.source import Source
from sessionkit.entries import Samples

class Ramp(Source):
    name, layout = "ramp", describe(100, ["C3"])

    def read(self, wanted):
        self.count(wanted)
        return [Samples(np.arange(self.delivered - wanted, self.delivered, dtype="f4")[:, None])]

def open_source(request):
    return Ramp()
"""
LAMP = (
    "record sessionkit/paradigms/lamp/lamp.toml --source file:source.h5 --fast"
    " --model model.h5 --set lamp.lit_s=6 --set lamp.colour=#00ff00"
)
SIM = "--source sim --fast --set sim.channels=AFz,FC3,FC4,C3,Cz,C4,CP3,CP4 --set sim.rate_hz=128"
COMMANDS = {
    "lamp": LAMP,
    "lamp replay": "replay sessions/pilot/2026-06-15/01-lamp.h5",
    "lamp report": "report lamp sessions/pilot/2026-06-15/01-lamp.h5",
    "format": "import numbers.npy --kind rest --workspace other",
    "source": "record free --source ramp --duration 2 --workspace other",
    "calibration": f"record calibration {SIM} --set classes=hand,feet",
    "train": "train --set repeats=1",
    "race": f"record race {SIM} --set pads_per_class=1",
    "races": "report races",
    "old race": "replay fixtures/mirage91-v1.h5",
    "old hybrid": "report hybrid fixtures/hybrid-v1.h5 --out hybrid.html",
    "old basket": "replay fixtures/basket-v1.h5",
    "basket": f"record basket-calibration {SIM}",
}
PROGRAM = f"""
{PRELUDE}
import contextlib, io, json, pathlib, pygame
from sessionkit.cli.main import run
from sessionkit.display.canvas import Canvas
from sessionkit.display.restaging import Restaging
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.storage.runs import RunFile

results = {{}}
for name, line in {COMMANDS!r}.items():
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = run([*line.split(), "--json"])
    results[name] = {{"status": status, **json.loads(out.getvalue() or "{{}}")}}
surface = pygame.Surface((640, 360))
with RunFile(pathlib.Path(results["lamp"]["path"])) as stored:
    Canvas(surface).show(Restaging(PARADIGMS, stored, stored.decisions()).scene(100).view)
pathlib.Path("results.json").write_text(json.dumps(results | {{"middle": surface.get_at((320, 180))[:3]}}))
"""


def edit(path, old, new):
    assert path.read_text().count(old) == 1
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    """The folder that the commands ran in, and what each gave."""
    folder = tmp_path_factory.mktemp("changed")
    save_model(small_model("mirage91"), folder / "model.h5")
    for name in ("sessionkit", "protocols", "fixtures"):
        shutil.copytree(ROOT / name, folder / name)
    package = folder / "sessionkit"
    shutil.rmtree(package / "paradigms/basket")
    shutil.copytree(Path(__file__).with_name("lamp"), package / "paradigms/lamp")
    edit(package / "paradigms/table.py", "paradigms.basket.", "paradigms.lamp.")
    (package / "formats/npy.py").write_text(NPY_FORMAT)
    edit(
        package / "formats/table.py",
        '"sessionkit.formats.gdf",',
        '"sessionkit.formats.npy", "sessionkit.formats.gdf",',
    )
    (package / "devices/ramp.py").write_text(RAMP_SOURCE)
    edit(
        package / "devices/table.py",
        "SOURCES = {",
        'SOURCES = {"ramp": SourceType("sessionkit.devices.ramp", "ramp"),',
    )

    np.save(folder / "numbers.npy", np.random.default_rng(0).normal(0, 10, (900, 2)))
    write_run(folder / "source.h5", replace(cued_run(7), events=()))
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=folder, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == 0, done.stderr
    return folder, json.loads((folder / "results.json").read_text())


def test_a_new_paradigm_records_draws_replays_and_reports(changed):
    folder, results = changed
    assert (results["lamp"]["samples"], results["lamp"]["lamps_lit"]) == (6 * 6 * 128, 6)
    assert (results["lamp replay"]["verified"], results["lamp replay"]["lit_s"]) == (True, 6)
    assert results["middle"] == [0, 255, 0]
    assert "6 lamps were lit." in (folder / results["lamp report"]["page"]).read_text("utf-8")


def test_its_runs_verify_where_the_paradigm_is_not_installed(changed):
    folder, results = changed
    assert sessionkit.replay(folder / results["lamp"]["path"])["verified"] is True


def test_without_the_basket_game_everything_else_works(changed):
    results = changed[1]
    assert {name for name in COMMANDS if results[name]["status"]} == {"basket"}
    assert results["basket"]["status"] == 2
    assert [results[name]["verified"] for name in ("old race", "old basket")] == [True, True]


def test_a_new_format_is_imported(changed):
    folder, results = changed
    run = sessionkit.read(folder / results["format"]["paths"][0])
    np.testing.assert_allclose(run.samples, np.load(folder / "numbers.npy"), atol=1e-5)


def test_a_new_source_is_recorded(changed):
    folder, results = changed
    assert sessionkit.read(folder / results["source"]["path"]).samples[:, 0].tolist() == list(range(200))
