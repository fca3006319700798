import codecs
from pathlib import Path

import pytest

from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.files import load_pipeline, shipped_names
from sessionkit.protocols.plan import load_plan, remaining_steps
from sessionkit.text_files import MAX_BYTES

FIXTURE = Path(__file__).parents[2] / "fixtures" / "protocol-v1.toml"
TEXT = FIXTURE.read_text(encoding="utf-8")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="mine.toml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def test_a_protocol_of_format_1_still_loads():
    protocol = PARADIGMS.load_protocol(FIXTURE)
    assert (protocol.name, protocol.classes) == ("gruen", ("Füße", "left", "sum"))
    assert protocol.commands(protocol.classes) == {"Füße": 3, "left": 1}
    assert (protocol.trial.imagery_s, protocol.race.pads_per_class, protocol.basket.fall_s) == (4, 5, 2.5)
    assert (protocol.colour("Füße"), protocol.marker(0, "Füße").raw) == ("#00a000", "771")
    assert (protocol.decoder, protocol.sim) == ({"decision.dwell_s": 0.5}, {"channels": 16})


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf16", "utf16le", "utf16be", "utf16be-bom", "utf32", "cp1252", "crlf", "cr"],
)
def test_a_file_loads_the_same_however_it_was_saved(saved, content):
    assert PARADIGMS.load_protocol(saved(content)) == PARADIGMS.load_protocol(FIXTURE)


def test_a_guessed_code_page_is_mentioned_only_where_it_matters(saved, caplog):
    PARADIGMS.load_protocol(saved("# Füße\nlead_in_s = 1".encode("cp1252")))
    assert not caplog.text
    PARADIGMS.load_protocol(saved(TEXT.encode("cp1252")))
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("[trial]\nimagry_s = 4", r"'trial.imagry_s'. Did you mean 'trial.imagery_s'"),
        ("[trial]\ncue_s = 1,25", r"line 2.*cue_s = 1,25.*decimal point"),
        ("[trial]\npause_s = [3, 2]", r"trial.pause_s.*smaller"),
        ("[trial]\ncue_s = nan", r"trial.cue_s"),
        ("[trial]\nbeep_s = -4", r"beep_s comes before"),
        ('[look]\ncue_colour = "red"', r"look.cue_colour.*#rrggbb"),
        ("[decoder]\ndwel_s = 1", r"decoder.*Did you mean 'decision.dwell_s'"),
        ('name = "../up"', r"name = .*letters"),
        ('classes = ["a", "a"]', r"classes.*of its own"),
        ('paradigm = "basket"', r"two classes"),
        ('paradigm = "rest"\nduration_s = -1', r"duration_s"),
        ("format_version = 2\nnovelty = 1", r"format_version 2.*Upgrade"),
        ('format_version = "1"', r"whole number"),
        ("", r"no settings"),
        pytest.param("#" * (MAX_BYTES + 1), r"too large", id="large"),
        pytest.param("a = " + "[" * 20_000, r"nests too deeply", id="deep"),
        pytest.param("a." * 20_000 + "a = 1", r"nests too deeply", id="dotted"),
        pytest.param(b"\x89HDF\r\n\x1a\n\0\0", r"not valid TOML", id="binary"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_key(saved, content, said):
    with pytest.raises(SessionkitError, match=rf"mine\.toml.*{said}"):
        PARADIGMS.load_protocol(saved(content))


def test_a_mistyped_name_gets_the_nearest_and_the_list():
    with pytest.raises(SessionkitError, match=r"Did you mean 'calibration'.*race, rest"):
        PARADIGMS.load_protocol("calibraton")


def test_a_kind_is_filed_in_one_spelling(saved):
    assert PARADIGMS.load_protocol(saved('kind = "Calibration"')).kind == "calibration"


def test_a_file_without_a_name_is_named_after_itself(saved):
    assert PARADIGMS.load_protocol(saved("lead_in_s = 1", "my run (2).toml")).name == "my-run-2"
    pipeline = load_pipeline(saved("format_version = 1\n[decision]\ndwell_s = 0.5"))
    assert (pipeline.name, pipeline.decision.dwell_s) == ("mine", 0.5)


def test_the_shipped_files_load_and_say_which_runs_calibrate():
    protocols = [PARADIGMS.load_protocol(name) for name in shipped_names()]
    assert {protocol.name for protocol in protocols if protocol.calibrates} == {
        *("prescreening", "prescreening-2", "screening", "calibration", "coadaptive"),
        *("game-calibration", "basket-calibration", "switch-calibration"),
    }
    for name in {protocol.pipeline for protocol in protocols} - {""}:
        assert load_pipeline(name).name == name


@pytest.mark.parametrize(
    ("classes", "silent", "commands"),
    [
        (("feet", "hand", "rest", "sub"), (), {"hand": 1, "feet": 2, "sub": 3}),
        (("aud", "feet", "hand", "sub"), (), {"hand": 1, "feet": 2, "sub": 3}),
        (("left", "rest", "right"), (), {"left": 1, "right": 2}),
        (("feet", "left", "right"), (), {"left": 1, "feet": 2, "right": 3}),
        (("word", "hand", "feet", "aud"), ("word", "rest"), {"hand": 1, "feet": 2, "aud": 3}),
    ],
)
def test_any_classes_get_commands(classes, silent, commands):
    assert PARADIGMS.load_protocol("race").with_classes(classes, silent).commands(classes) == commands


def test_the_plan_lists_what_the_session_lacks():
    plan = load_plan(PARADIGMS, "day")
    assert remaining_steps(PARADIGMS, plan, [])[:6] == ["rest", *["calibration"] * 3, "train", "race"]
    done = ["calibration", "free", "game-calibration", "train", "race", "arena", "race"]
    assert remaining_steps(PARADIGMS, plan, done) == ["rest", "calibration", "race"]


def test_a_labs_plan_finds_its_protocols_beside_it(saved):
    own = saved(TEXT, "own.toml")
    plan = load_plan(PARADIGMS, saved('steps = ["rest", "own.toml", "own.toml"]'))
    assert remaining_steps(PARADIGMS, plan, ["rest", "gruen"]) == [str(own)]
    with pytest.raises(SessionkitError, match=r"mine\.toml: steps.*Did you mean 'race'"):
        load_plan(PARADIGMS, saved('steps = ["rac"]'))


@pytest.mark.parametrize(
    ("key", "value", "ending"),
    [("bands_hz", "[[30,8]]", "smaller number first."), ("epoch_s", "3,3.1", "at least 0.25 s apart.")],
)
def test_a_range_that_does_not_rise_gets_one_plain_sentence(key, value, ending):
    with pytest.raises(SessionkitError, match=f"{ending}$"):
        Pipeline().changed({key: value})
