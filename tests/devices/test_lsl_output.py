import time
from contextlib import closing

import numpy as np

import tests.senders  # noqa: F401
from sessionkit.decoding.decisions import decision_dtype
from sessionkit.devices.lsl.output import LslOutput
from sessionkit.devices.lsl.player import TaskFollower
from sessionkit.devices.lsl.streams import THIS_RECORDER_ID
from sessionkit.entries import Marker
from sessionkit.protocols.scenes import Message, Scene


def subscribe(part):
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("source_id", f"{THIS_RECORDER_ID}-{part}", timeout=20)[0])
    inlet.open_stream(20)
    return inlet


def test_another_program_gets_cues_and_labelled_decisions():
    decisions = np.array([(640, (0.75, 0.25), (0.625, 0.375), 1.5, 0, 1)], decision_dtype(2))
    with closing(LslOutput(["hand", "feet"], 16)) as output:
        cues, decided = subscribe("cues"), subscribe("decisions")
        output.mark(Marker(600, "feet", cue=True, raw="771"))
        output.send(decisions)
        assert cues.pull_sample(20)[0] == ["feet"]
        assert dict(zip(decided.info(20).get_channel_labels(), decided.pull_sample(20)[0], strict=True)) == {
            "hand": 0.75,
            "feet": 0.25,
            "hand smoothed": 0.625,
            "feet smoothed": 0.375,
            "control": 1.5,
            "blocked": 0,
            "command": 1,
            "sample": 640,
        }


def test_a_simulated_pilot_who_joins_late_learns_the_task_and_drops_it_when_the_run_ends():
    def wait_for(task):
        deadline = time.monotonic() + 20
        while follower.task != task:
            assert time.monotonic() < deadline
            if task:
                output.watch(Scene(Message(), task))
            time.sleep(0.01)

    output = LslOutput([], 0)
    output.watch(Scene(Message(), "feet"))
    with closing(TaskFollower()) as follower:
        wait_for("feet")
        wait_for("hand")
        output.close()
        wait_for("")
