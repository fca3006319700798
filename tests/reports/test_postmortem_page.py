from dataclasses import replace

import pytest

from sessionkit.entries import Marker
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.postmortem.diagnosis import diagnose
from sessionkit.postmortem.page.sections import postmortem_page
from sessionkit.reports.page import write_page
from sessionkit.running.replaying import replay_file
from tests import arena

HOSTILE = "</script><script>window.hit=1</script>"


def seconds_shown(page):
    ticks = [text.split(":") for text in page.locator("#timeline .tick").all_text_contents()]
    return [60 * int(minutes) + float(seconds) for minutes, seconds in ticks]


@pytest.mark.long
def test_the_time_axis_zooms_and_a_marker_named_script_stays_text(open_page, tmp_path):
    replayed = replay_file(arena.recorded("arena", "mirage91", *arena.AROUSAL), keep=True)
    events = (*replayed.recording.events, Marker(128, HOSTILE), Marker(128 * 200, "<script>"))
    diagnosis = diagnose(PARADIGMS, replace(replayed, recording=replace(replayed.recording, events=events)))
    page = open_page(write_page(postmortem_page([diagnosis]), tmp_path / "page.html"))
    assert "feet led" in page.inner_text("#verdict")
    assert {HOSTILE, "<script>"} <= set(page.locator("#timeline text").all_text_contents())
    assert page.evaluate("window.hit") is None
    assert page.locator("figure").count() == 4

    whole = seconds_shown(page)
    page.get_by_role("button", name="Zoom in").click()
    closer = seconds_shown(page)
    assert whole[0] < closer[0] < closer[-1] < whole[-1]
    axis = page.locator("#timeline svg")
    axis.drag_to(axis, source_position={"x": 400, "y": 90}, target_position={"x": 500, "y": 90})
    assert seconds_shown(page)[-1] - seconds_shown(page)[0] < (closer[-1] - closer[0]) / 4
    assert "drift" in page.inner_text("#timeline .readout")
    page.get_by_role("button", name="Show all").click()
    assert seconds_shown(page) == whole


@pytest.mark.long
def test_several_runs_are_one_story_whose_verdict_is_the_gravest(cli, open_page):
    runs = (
        arena.calibration()[0],
        arena.recorded("arena", "mirage91", *arena.AROUSAL),
        arena.recorded("race", "mirage91"),
    )
    page = open_page(cli("replay", *runs, "--report", "day.html", "--json").json["page"])
    assert page.inner_text("#verdict").startswith("arena: Only 4 of 16 trials were right")
    findings = page.locator("table").first.locator("td:last-child").all_inner_texts()
    assert findings == ["none", "shift toward feet, heart-rate", "none"]
