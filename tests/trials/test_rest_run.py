"""Training and recording take the same rest run. Each rest run here is known by its size."""

from dataclasses import replace

import numpy as np
import pytest

from sessionkit import Workspace, load_model
from sessionkit.storage.runs import RunFile
from tests.building import RATE, cued_run, rest_run, small_model


def sized(factor, **changes):
    return replace(rest_run(), **{"samples": rest_run().samples * factor} | changes)


CASES = {
    "the newest": ([sized(1), sized(2)], (), 2),
    "not a false start": ([sized(2), sized(1, samples=rest_run().samples[: 2 * RATE])], (), 2),
    "not an excluded one": ([sized(2), sized(3)], ("--exclude", "2"), 2),
    "not one with other channels": ([sized(2), rest_run(names=("C3", "C4"))], (), 2),
    "not a flat one": ([sized(2), sized(0)], (), 2),
    "not a simulated one": ([sized(2), sized(3, about=replace(rest_run().about, simulated=True))], (), 2),
}


@pytest.mark.parametrize(("rests", "options", "factor"), CASES.values(), ids=CASES)
def test_training_and_recording_take_the_same_rest_run(cli, rests, options, factor):
    session, calibration = Workspace().session(create=True), cued_run(1)
    for rest in rests:
        session.add(rest)
    source = session.add(replace(calibration, samples=calibration.samples * factor))
    path = cli("train", "--pipeline=mirage91", "--set=repeats=1", *options, "--json").json["model"]
    run = cli(
        "record", "free", f"--source=file:{source}", "--model", path, "--fast", "--duration=5", "--json"
    )
    expected = factor**2 * small_model("mirage91").start.rest.variance
    np.testing.assert_allclose(load_model(path).start.rest.variance, expected, rtol=1e-5)
    with RunFile(Workspace().session().find_run(run.json["path"])) as recorded:
        np.testing.assert_allclose(recorded.start.rest.variance, expected, rtol=1e-5)
