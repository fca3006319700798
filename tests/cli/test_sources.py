import numpy as np
import pytest

from tests.senders import Amplifier
from tests.tia_server import Server


def test_the_stream_in_reach_is_listed_and_its_bad_channels_are_named(cli):
    with Amplifier(labels=("counter", "C3", "Cz\x1b[2J", "C4"), markers=True) as amplifier:
        amplifier.spoil = lambda values: np.column_stack(
            [values[:, :2], 0 * values[:, 2], 100 * np.sin(2 * np.pi * 50 * values[:, 0] / 250)]
        )
        out = cli("sources", "--duration", 0.5).out
    assert f"lsl:{amplifier.name}-markers" in out
    assert "1 of 3 channels are ok" in out
    assert "Hum (C4): add gel" in out
    assert "Flat (Cz[2J)" in out
    assert "\x1b" not in out


def test_a_tia_server_is_checked_at_its_address(cli):
    with Server() as server:
        check = cli("sources", "--source", server.url, "--duration", 1, "--json").json["check"]
    assert (check["rate"], check["missing"]) == (256, 0)
    assert [(channel["name"], channel["quality"]) for channel in check["channels"][1:3]] == [
        ("C3", "ok"),
        ("C4", "ok"),
    ]


def test_nothing_in_reach_is_an_answer_with_a_hint(cli):
    result = cli("sources", "--json")
    assert (result.json["streams"], result.json["check"]) == ([], None)
    assert "sessionkit stream sim" in result.err


def test_a_board_of_brainflow_is_checked(cli):
    pytest.importorskip("brainflow")
    check = cli("sources", "--source", "brainflow:synthetic", "--duration", 0.5, "--json").json["check"]
    assert (check["source"], check["simulated"], check["missing"]) == ("brainflow:synthetic", True, 0)
    assert (check["channels"][1]["name"], check["channels"][1]["quality"]) == ("C3", "ok")
