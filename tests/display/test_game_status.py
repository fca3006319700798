from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from sessionkit.decoding.decisions import decision_dtype
from sessionkit.display.console import open_console
from sessionkit.display.phrases import summary
from tests.display.statuses import racing
from tests.display.test_dashboard import read
from tests.display.waiting import until

GAME = "cybathlon2024://127.0.0.1:59075"


def playing(**changes):
    row = np.zeros(1, decision_dtype(8, steered=True))[0]
    row["sample"], row["axes"], row["button"] = 75 * 512, (-1, 0.43), 1
    game = {"game": GAME, "game_connected": True, "game_detail": "task: arm"}
    return replace(
        racing(decision=row, controls="hand turns left.", last_command=(74, "feet"), **game), **changes
    )


def test_the_page_shows_the_game_the_axes_and_the_controls_but_no_command():
    text = read(playing())
    expected = [
        f"Game      connected   task: arm   {GAME}",
        "PRESSED",
        "hand turns left.",
        "q stop",
        "no gaps",
    ]
    expected += ["x ━━━━━━━┃─────── -1.00", "y ───────┃━━━──── +0.43"]
    assert [phrase for phrase in expected if phrase not in text] == []
    assert "Command" not in text
    assert "NOT CONNECTED" in read(playing(game_connected=False))
    assert "Game" not in read(racing()) and "Steering" not in read(racing())


@pytest.mark.parametrize("stopped", [{"silent_s": 2}, {"elapsed_s": 80}])
def test_the_axes_show_neutral_once_decisions_have_stopped(stopped):
    assert "| x -1.00, y +0.43, button pressed | game connected, task: arm |" in summary(playing())
    assert "| x +0.00, y +0.00 |" in summary(playing(**stopped))


def test_a_class_name_cannot_steer_the_terminal():
    assert "\x1b" not in read(playing(controls="\x1b[2J turns left.", game_detail="player: \x1b[2J"))


def test_plain_lines_say_each_change_of_the_game_once(capsys):
    def said(text):
        lines.extend(capsys.readouterr().err.splitlines())
        return any(text in line for line in lines)

    lines = []
    with closing(open_console()) as console:
        console.update(playing())
        until(lambda: said("Controls"))
        console.update(playing(game_connected=False))
        until(lambda: said("NOT"))
    assert [line for line in lines[1:] if " | " not in line] == [
        f"Game {GAME}: connected, task: arm",
        "Controls: hand turns left.",
        f"Game {GAME}: NOT CONNECTED, task: arm",
    ]
