import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

import sessionkit
from sessionkit.external.table import decoder_code
from tests.building import RATE
from tests.external.decoders import commands_at, logged
from tests.senders import outlet, unique


@contextmanager
def sender(values, labels=("", ""), age_s=0.0):
    """Another program, which sends `values()` twenty times a second unless that is None."""
    import pylsl

    name, stop = unique("decoder"), threading.Event()
    stream = outlet(name, "Probabilities", labels, form="double64")

    def send():
        while not stop.wait(0.05):
            if (row := values()) is not None:
                stream.push_sample(row, pylsl.local_clock() - age_s)

    (thread := threading.Thread(target=send)).start()
    try:
        yield f"lsl:{name}"
    finally:
        stop.set()
        thread.join()


@pytest.mark.long
def test_probabilities_from_another_program_give_commands_until_they_stop(cli, lab):
    def values():
        journals = [each.read_bytes().count(b'["probabilities"') for each in lab.glob("*.journal")]
        return [0.0625, 0.9375] if sum(journals) < 45 else None

    with sender(values, ("right", "left")) as decoder:
        words = ("record", "free", "--source=file:later.h5", "--headless", "--duration=6", "--json")
        path = cli(*words, "--decoder", decoder, "--set=guard.enabled=false", status=3).json["path"]
    assert {entry.values for entry in logged(path)} == {(0.9375, 0.0625)}
    assert commands_at(path).max() <= logged(path)[-1].sample + RATE // 2
    result = sessionkit.replay(path)
    assert result["verified"] is True and {each["class"] for each in result["commands"]} == {"left"}
    assert "cannot be run on stored samples" in cli("replay", path, "--decoder", decoder, status=2).err


@pytest.mark.parametrize(
    ("values", "age_s", "lag", "sound"),
    [([0.5, 0.5], 2.0, 2 * RATE, True), ([0.5, 0.5], -1.7e9, 0, True), ([50, 50], 0.0, 0, False)],
)
def test_a_stamp_gives_the_delay_and_percent_are_no_probabilities(lab, values, age_s, lag, sound):
    model = sessionkit.load_model(lab / "model-01.h5")
    with sender(lambda: values, age_s=age_s) as name, closing(decoder_code(name).open_live(model)) as live:
        waits = (threading.Event().wait(0.01) for _ in range(1000))
        entry = next(each for _ in waits for each in live.answers(10_000, 0))
    assert 10_000 - entry.sample == pytest.approx(lag, abs=RATE // 2)
    assert (np.isfinite(entry.values).all(), not live.trouble) == (sound, sound)


def test_a_stream_for_other_classes_is_refused_before_the_run(cli, lab):
    with sender(lambda: None, ("", "", "")) as decoder:
        words = ("record", "free", "--source=file:later.h5", "--headless", "--model=1", "--decoder", decoder)
        assert "has 3 outputs" in cli(*words, status=2).err
        assert "Leave out --fast" in cli(*words, "--fast", status=2).err
    assert not list(lab.glob("03-*"))


def test_training_keeps_the_classes_and_the_guard_and_claims_no_accuracy(cli, lab):
    result = cli("train", "--decoder=lsl:Absent", "--json").json
    assert (result["cv_accuracy"], result["thresholds"]) == (None, {"left": 0.7, "right": 0.7})
    assert "Decoder: lsl:Absent" in cli("info", result["model"]).out
