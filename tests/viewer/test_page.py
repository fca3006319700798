"""The page in a real Chromium."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Workspace, replay
from sessionkit.channels import describe
from sessionkit.entries import Gap, Marker
from sessionkit.recording import Recording
from sessionkit.storage.runs import write_run
from sessionkit.viewer.stored import StoredRun
from tests.building import NAMES, RATE, altered, cued_run
from tests.viewer.asking import ask, request

pytestmark = pytest.mark.long
FIXTURES = Path(__file__).parents[2] / "fixtures"
INK = """() => {
  const canvas = document.getElementById("traces");
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const columns = Array.from({ length: width }, (_, x) => {
    const rows = Array.from({ length: height }, (_, y) => y).filter(y => data[4 * (y * width + x) + 3] > 100);
    return rows.length ? [rows[0], rows.at(-1)] : [NaN, NaN];
  });
  return [height, columns];
}"""


def ink(page, until=lambda rows: np.isfinite(rows).mean() > 0.95):
    """The canvas's height, and the first and the last painted row of each column."""
    for _ in range(300):
        page.wait_for_timeout(100)
        height, rows = page.evaluate(INK)
        if until(rows := np.array(rows, float)):
            return height, rows
    raise AssertionError("the picture did not come")


def time_at(page, share):
    """In seconds, as the readout gives it for that share of the width."""
    place = page.locator("#traces").bounding_box()
    page.mouse.move(place["x"] + share * place["width"] + 1, place["y"] + 20)
    page.mouse.move(place["x"] + share * place["width"], place["y"] + 20)
    minutes, seconds = page.inner_text("#readout").split(" ")[0].split(":")
    return 60 * int(minutes) + float(seconds)


def sine(seconds, hertz, size_uv, rate=250):
    wave = size_uv * np.sin(2 * np.pi * hertz * np.arange(seconds * rate) / rate)
    return Recording((wave + 2000).astype("f4")[:, None], describe(rate, ["Cz"]))


@pytest.mark.parametrize("live", [False, True])
def test_a_known_sine_has_its_height_and_its_period(view, visit, live):
    write_run(Path("sine.h5"), sine(120, 5, 30))
    page = visit(view("--source", "file:sine.h5") if live else view("sine.h5"))
    ink(page, lambda rows: np.isfinite(rows).any())
    page.select_option("#span", "2")
    page.select_option("#scale", "100")
    page.wait_for_timeout(4500) if live else page.keyboard.press("Shift+ArrowRight")
    height, rows = ink(page)
    middles = rows.mean(axis=1)[np.isfinite(rows[:, 0])]
    assert np.ptp(middles) == pytest.approx(60 / 100 * height, rel=0.03)
    rises = np.flatnonzero(np.diff((middles < height / 2).astype(int)) == 1)
    assert np.diff(rises).mean() == pytest.approx(len(rows) / 10, rel=0.01)


def test_one_sample_shows_at_every_width_with_positive_up(serve, visit):
    run = altered(sine(1800, 1, 0), lambda samples: samples.__setitem__(300_000, 2020))
    write_run(Path("spike.h5"), run)
    page = visit(serve(StoredRun(Path("spike.h5"))))
    ink(page)
    page.select_option("#scale", "50")
    page.select_option("#span", "1800")
    height, rows = ink(page, lambda rows: np.isfinite(rows).all() and np.ptp(rows[:, 0]) > 50)
    assert rows[:, 0].min() == pytest.approx(height * (0.5 - 20 / 50), abs=0.02 * height)
    assert rows[:, 0].argmin() == pytest.approx(len(rows) * 2 / 3, abs=2)
    for _ in range(20):
        page.keyboard.press("Home")
    assert time_at(page, 0.99) - time_at(page, 0.01) == pytest.approx(8 / 250, abs=0.005)


def test_a_flat_electrode_turns_up_on_the_map_and_closed_eyes_raise_alpha(view, visit):
    def change(samples):
        samples[:, NAMES.index("C3")] = 0
        times_s = np.arange(len(samples)) / RATE
        samples[:, -2:] += (40 * np.sin(2 * np.pi * 10 * times_s) * (times_s % 10 > 5))[:, None]

    run = replace(altered(cued_run(), change), layout=describe(RATE, ["Mine", *NAMES[1:]]))
    write_run(Path("cap.h5"), run)
    page = visit(view("--source", "file:cap.h5"))
    page.wait_for_selector("#alpha:has-text('Alpha')")
    page.wait_for_selector("#head g:has(rect)")
    assert page.locator("#head g:has(rect) title").all_text_contents() == ["C3: flat"]
    assert page.locator("#head g").count() == 8 and page.inner_text("#unplaced button") == "Mine"
    left, right = (page.locator(f"#head g:has-text('{name}')").bounding_box()["x"] for name in ("C3", "C4"))
    assert left < right and "plugged in" in page.inner_text("#faults")
    for eyes in ("< 6", "> 12"):  # Two of nine channels with 28 µV RMS are 13 µV on average.
        page.wait_for_function(
            f"() => parseFloat(document.getElementById('alpha').textContent.slice(6)) {eyes}"
        )


def test_a_signal_that_has_ended_does_not_pass_for_the_present(view, visit):
    write_run(Path("short.h5"), cued_run(1, ()))
    page = visit(view("--source", "file:short.h5"))
    page.wait_for_selector("#alpha:has-text('Alpha')")
    page.click("#keep-spectrum")
    page.keyboard.press("Space")
    assert (page.inner_text("#hold"), page.inner_text("#keep-spectrum")) == ("Go on", "Forget")
    page.click("#head g:has-text('Cz')")
    assert page.inner_text("#keep-spectrum") == "Keep to compare"
    page.wait_for_selector("#faults:has-text('were ok when the signal stopped')")
    assert "has ended" in page.inner_text("#warnings")


def test_questions_that_come_at_once_to_a_new_server_are_all_answered(view):
    write_run(Path("run.h5"), cued_run(1))
    asked = {"run": "named", "first": 0, "end": 999, "step": 1, "channels": "0", "high_pass": 1}
    with ThreadPoolExecutor(3) as pool:
        url = view("run.h5")
        answers = pool.map(
            lambda what: request(url, f"/api/{what}", **asked)[0], ("places", "traces", "check")
        )
        assert list(answers) == [200] * 3


def test_marks_made_on_the_page_change_training_and_can_be_taken_back(cli, serve, visit):
    def trained():
        result = cli("train", "--set=repeats=1", "--json").json
        return sum(each["new"] for each in result["trials"].values()), result["channels"], len(result["runs"])

    def saved(deed):
        with page.expect_response("**/api/run?*"):
            deed()
        page.wait_for_timeout(100)

    session = Workspace().session(create=True)
    for seed in (1, 2):
        session.add(cued_run(seed))
    count, channels, _ = trained()
    page = visit(serve())
    page.click("text=01-calibration")
    ink(page)
    place = page.locator("#traces").bounding_box()
    saved(lambda: page.mouse.click(place["x"] - 15, place["y"] + place["height"] * 1.5 / len(NAMES)))
    saved(lambda: page.get_by_label("Trial 3 is bad").check())
    assert "sessionkit train" in page.inner_text("body")
    marks = cli("mark", 1, "--json").json["marks"]
    assert (marks["bad_channels"], marks["bad_trials"]) == (["F3"], [3])
    assert trained()[0] == count - 1
    saved(lambda: page.get_by_label("Trial 3 is bad").uncheck())
    assert trained()[0] == count and cli("mark", 1, "--json").json["marks"]["bad_channels"] == ["F3"]
    saved(lambda: page.check("#excluded"))
    assert trained()[1:] == (channels, 1)


def test_a_click_on_a_wrong_trial_or_a_finding_goes_there(cli, serve, visit):
    def loosen(samples):
        samples[100 * RATE :, NAMES.index("P4")] = 0

    session = Workspace().session(create=True)
    session.add(altered(cued_run(1), loosen))
    race = Path(shutil.copy(FIXTURES / "adaptive-v1.h5", session.path / "02-race.h5"))
    url = serve()
    page = visit(f"{url}#run={session}/01-calibration.h5")
    page.click("#findings button:has-text('P4')")
    assert time_at(page, 0.5) == pytest.approx(100, abs=1.5)
    page.wait_for_function("document.getElementById('faults').textContent.includes('flat: P4')")

    result, page = replay(race, verify_only=True), visit(f"{url}#run={session}/02-race.h5")
    wrong = [trial for trial in result["trials"] if trial["predicted"] not in (None, trial["label"])]
    page.wait_for_selector("#trials li")
    assert page.locator("#trials .wrong").count() == len(wrong) > 0
    page.locator("#trials .wrong").last.click()
    assert time_at(page, 0.01) < wrong[-1]["onset_s"] < time_at(page, 0.6)
    decoder = ask(url, "happenings", run=f"{session}/02-race.h5", first=0, end=10**9, step=1)["decoder"]
    assert decoder["commands"] == [[each["sample"], each["class"]] for each in result["commands"]]


def test_a_run_can_be_opened_again_and_no_quick_tick_is_lost(cli, serve, visit):
    Workspace().session(create=True).add(cued_run(1))
    page = visit(serve())
    page.click("text=01-calibration")
    ink(page)
    page.fill("#note", "unsent")
    page.go_back()
    page.click("table a")
    ink(page)
    assert page.input_value("#note") == ""
    for number in range(1, 7):
        page.get_by_label(f"Trial {number} is bad").click(delay=60)
    page.wait_for_selector("#trials li:nth-child(6):has-text('marked bad')")
    assert cli("mark", 1, "--json").json["marks"]["bad_trials"] == [1, 2, 3, 4, 5, 6]


def test_names_markers_and_notes_stay_text(cli, serve, visit):
    markup = "<img src=x onerror=alert(1)>"
    run = cued_run(1, ("left",))
    events = (
        Marker(10, markup, cue=True),
        Marker(20, "__proto__", cue=True),
        Marker(30, markup),
        Gap(40, 3, markup),
    )
    session = Workspace().session("a&b 'c'", create=True)
    path = session.add(replace(run, layout=describe(RATE, [markup, *NAMES[1:]]), events=events))
    cli("mark", path, "--note", markup)
    page = visit(serve())
    page.wait_for_selector("table a")
    assert markup in page.inner_text("table") and not page.locator("img").count()
    page.click("table a")
    page.wait_for_selector("#unplaced button")
    assert all(markup in page.inner_text(part) for part in ("#unplaced", "#trials", "#notes"))
    assert not page.locator("img").count()


def test_another_programs_file_opens_with_its_cues(data, view, visit):
    page = visit(view(data / "eegmmidb/S001R04.edf", "--label=T1=left", "--label=T2=right"))
    ink(page)
    page.wait_for_selector("#head g")
    assert (page.locator("#trials li").count(), page.locator("#head g").count()) == (15, 64)
    assert page.is_visible("#no-marks")
