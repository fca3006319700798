"""A short day that runs every command with `--json`, so that its keys and exit statuses can be pinned."""

import shutil
import socket
from pathlib import Path

import h5py

from tests.tia_server import Server

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = "--source sim --fast --set sim.channels=AFz,FC3,FC4,C3,Cz,C4,CP3,CP4 --set sim.rate_hz=128"
SKILLED = f"{SMALL} --set sim.skill=2"
FIRST, SECOND = "--session 2026-03-01", "--session 2026-03-02"
QUICK = "--set repeats=1 --set shuffles=19"
RUNS = "sessions/pilot/2026-03-02"

COMMANDS = {
    "record, with no protocol": f"record {FIRST}",
    "record rest": f"record rest {SKILLED} {FIRST} --duration 20",
    "record calibration": f"record calibration {SKILLED} {FIRST} --set classes=hand,feet,rest",
    "record calibration, day 2": f"record calibration {SKILLED} {SECOND} --set classes=hand,feet,rest",
    "record game-calibration": f"record game-calibration {SKILLED} {SECOND} --set classes=hand,feet,rest",
    "train": "train --set repeats=1",
    "record feedback": f"record feedback {SKILLED} {SECOND} --set trials_per_class=2",
    "record race": f"record race {SKILLED} {SECOND} --set pads_per_class=2",
    "record arena": f"record arena {SKILLED} {SECOND} --set pads_per_class=2 --set wait_s=60"
    " --set sim.shift=gain --set sim.shift_at_s=40",
    "replay": f"replay {RUNS}/05-arena.h5",
    "replay, with a page": f"replay {RUNS}/03-feedback.h5 --report page.html",
    "replay, a sweep": f"replay {RUNS}/03-feedback.h5 --verify-only --set dwell_s=0.5,1",
    "replay, with a missing file": f"replay {RUNS}/03-feedback.h5 none.h5 --verify-only",
    "replay, an altered file": "replay altered.h5 --verify-only",
    "tune": "tune",
    "compare": "compare --pipeline mirage91",
    "report prescreening": f"report prescreening {QUICK}",
    "report screening": f"report screening {QUICK} --set set_size=2",
    "report feedback": f"report feedback {QUICK}",
    "report races": "report races",
    "report progress": "report progress",
    "list": "list",
    "info, a recording": f"info {RUNS}/04-race.h5",
    "info, a model": f"info {RUNS}/model-01.h5",
    "info, a journal": "info 01-race.journal",
    "check": "check",
    "check, an altered file": "check altered.h5",
    "recover": "recover 01-race.journal",
    "export": f"export {RUNS}/01-calibration.h5 run.edf",
    "export, as BIDS": f"export {RUNS}/01-calibration.h5 --bids bids",
    "info, another program's file": "info run.edf",
    "import": f"import run.edf --pilot guest {FIRST}",
    "import, with a missing file": f"import run.edf none.edf --pilot guest {FIRST}",
    "record basket-calibration": f"record basket-calibration {SKILLED} {FIRST} --pilot b --set trials_per_class=8",
    "train, a basket model": "train --set repeats=1",
    "record basket": f"record basket {SKILLED} {FIRST} --set trials_per_class=3",
    "replay, a basket run": "replay sessions/b/2026-03-01/02-basket.h5",
    "report basket": "report basket",
    "record switch-calibration": f"record switch-calibration {SKILLED} {FIRST} --pilot s --set trials_per_class=8",
    "train, a switch": "train --set repeats=1",
    "report switch": "report switch",
    "record hybrid": f"record hybrid {SKILLED} {FIRST} --duration 40 --set start_mode=2 --set start_noise=mouse",
    "report hybrid": "report hybrid",
    "sources": "sources --duration 0.5 --source {tia}",
    "stream": "stream sim --duration 0.1 --set sim.channels=2",
    "game": "game --headless --speed 1000 --port 0 --triggers {udp}",
    "train, with a wrong option": "train --carry-over 1999-01-01",
    "report, with no stage": "report",
}


def run_every_command(cli):
    """Yields the name and the result of each command. `cli` must work in an empty folder."""
    shutil.copy(FIXTURES / "formats/journal-v1.journal", "01-race.journal")
    shutil.copy(FIXTURES / "mirage91-v1.h5", "altered.h5")
    with h5py.File("altered.h5", "r+") as file:
        file["outputs/smoothed"][100, 0] += 0.5
    with Server() as server, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        for name, line in COMMANDS.items():
            words = line.format(tia=server.url, udp=listener.getsockname()[1]).split()
            yield name, cli(*words, "--json", status=None)


def key_paths(value, prefix=""):
    """Every key of a JSON value, such as `trials[].label`."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    paths = {key: f"{prefix}.{key}".lstrip(".") for key in value}
    return {*paths.values(), *(path for key in value for path in key_paths(value[key], paths[key]))}
