import re

import pytest

from sessionkit.decoding.decisions import Block, Rule
from sessionkit.display.dashboard import Extras, page
from sessionkit.display.keys import Keys
from sessionkit.display.notices import Notice
from sessionkit.display.phrases import judge
from tests.display.statuses import TASKS, decision, pointing, racing


def read(status, notices=(), size=(79, 24)):
    lines = page(status, Extras(Keys(), judge(status), notices), *size)
    assert [line.cell_len for line in lines] == [size[0]] * size[1]
    return "\n".join(line.plain for line in lines)


def test_everything_at_once_fits_80_by_24_with_64_channels_and_8_classes():
    status = racing(
        simulated=True,
        paused=True,
        gaps=2,
        missing_samples=256,
        bad_trials=1,
        decision=decision(8, blocked=Block.BLINK | Block.DEVIATION),
        last_command=(61.0, "spatnav"),
        adapting=False,
        bad_signals=("E7",),
        drift=2.3,
        drift_warning="The features have moved away from training. " * 2,
    )
    text = read(status, [Notice(index, f"Trouble {index}") for index in range(8)])
    expected = [
        *("SIMULATED", "PAUSED", "50%", "01:15, 01:35 left", "DRIFT: The features", "3/5", *TASKS),
        *("BLOCKED: blink, muscle or movement", "spatnav at 01:01", "FROZEN", "drift 2.3", "without E7"),
        *("63 of 64 ok", "flat: E7", "·" * 7 + "F" + "·" * 56, "2 gaps, 0.50 s lost", "1 bad trial"),
        *("12.3 GB free", "00:07 Trouble 7", "q stop", "r reset"),
    ]
    assert [phrase for phrase in expected if phrase not in text] == []


def test_a_healthy_run_raises_no_alarm():
    assert not re.search("SIMULATED|PAUSED|DRIFT|BLOCKED|NO SIGNAL|FROZEN|!", read(racing()))


def test_a_bar_passes_its_threshold_mark_only_when_the_class_is_over():
    text = read(racing())
    assert re.search(r"> hand +3/5  ━+┃━+─+  0\.65  0\.50 over", text)
    assert re.search(r"  feet +0/5  ━+─+┃─+  0\.05  0\.50 +\n", text)


def test_a_silent_source_is_announced():
    assert "NO SIGNAL for 4 s" in read(racing(silent_s=4.2))


def test_the_hybrid_names_the_rule_beside_the_quality_that_it_costs():
    rules = Rule.JOYSTICK_TREMOR | Rule.EEG_AMPLITUDE
    text = read(pointing(mode=3, held=1, qualities=[15, 100, 80, 42], rules=rules, control=2.25))
    assert re.search(r"3: radar, brain click +HELD", text)
    assert re.search(r"joystick .* 15%  falling: tremor", text)
    assert re.search(r"mouse .* 100% +\n", text)
    assert re.search(r"eeg .* 42%  falling: amplitude", text)
    assert re.search(r"feet .* 2\.25  1\.50 over", text)
    assert "x noise" in text


def test_names_stay_text():
    text = read(
        racing(title="[red]anna\x1b[2J", cues={"[/b]\n猫": 1}, classes=(), progress=pointing().progress)
    )
    assert r"[red]anna\x1b[2J" in text
    assert r"[/b]\n猫" in text


@pytest.mark.parametrize("size", [(1, 1), (20, 5), (40, 12), (300, 100)])
def test_any_size_of_terminal_is_filled_exactly(size):
    status = racing(decision=decision(8, smoothed=float("nan")), drift_warning="Moved.")
    assert read(status, [Notice(0, "Trouble " * 50)], size).count("\n") == size[1] - 1
