"""Runs the demo, and then on a copy of its workspace each page's commands and Python."""

import glob
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sessionkit import replay
from sessionkit.cli.main import COMMANDS, build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def command_lines(page, language):
    lines = "".join(blocks(page, language)).replace("\\\n", " ").splitlines()
    shown = [line.removeprefix("$ ") for line in lines]
    return [shlex.split(line, comments=True)[1:] for line in shown if line.startswith("sessionkit ")]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "sessions"
    command = [sys.executable, "-m", "sessionkit", "demo", folder, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    yield folder, json.loads(done.stdout)
    shutil.rmtree(folder)


@pytest.mark.long
def test_the_demo_loses_the_arena_to_a_shift_that_it_finds_and_the_default_survives(demo):
    story = demo[1]
    assert set(story) >= {"arena", "page", "race_times_s"} and story["simulated"] is True
    times, arena = story["race_times_s"], replay(story["arena"])
    assert max(*times["warm_up"], times["arena_default"]) < 140 < 150 < times["arena"]
    assert arena["verified"] is True
    assert [(found["kind"], found.get("toward")) for found in arena["findings"]] == [
        ("shift", "feet"),
        ("heart-rate", None),
    ]
    assert Path(story["page"]).stat().st_size


def test_the_demo_keeps_out_of_a_persons_workspace(cli):
    Path("sessions/anna/2026-03-02").mkdir(parents=True)
    assert "folder of its own" in cli("demo", "sessions", status=2).err


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "console") or blocks(p, "python")], ids=lambda p: p.stem
)
@pytest.mark.long
@pytest.mark.usefixtures("rough_figures")
def test_what_the_manual_shows_runs(demo, cli, page):
    shutil.copytree(demo[0], "sessions")
    for words in command_lines(page, "console"):
        cli(*(each for word in words for each in (sorted(glob.glob(word)) if "*" in word else [word])))  # noqa: PTH207
    exec("".join(blocks(page, "python")), {})
    for folder in [path for path in Path().iterdir() if path.is_dir()]:
        shutil.rmtree(folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_that_need_hardware_use_options_that_exist(page):
    from typer.main import get_command

    commands = get_command(build_app()).commands
    for name, *words in command_lines(page, "sh"):
        assert name in COMMANDS
        known = {option for parameter in commands[name].params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8"))
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
