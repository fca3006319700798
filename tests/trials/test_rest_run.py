"""Training and recording take the same rest run. Each rest run here is known by its size."""

from dataclasses import replace

import numpy as np
import pytest

from sessionkit import Workspace, load_model
from sessionkit.storage.runs import RunFile
from tests.building import CLASSES, RATE, cued_run, rest_run, small_model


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


def test_comparing_and_the_next_days_training_pass_over_an_excluded_rest_run_too(cli):
    def day(name, *runs):
        return [Workspace().session(name=name, create=True).add(run) for run in runs]

    def results():
        train = cli("train", "--pipeline=mirage91", "--set=repeats=1", "--json").json
        compared = cli("compare", "--pipeline=mirage91", "--session=2026-03-01", "--json").json
        return train["thresholds"], compared["rows"]

    lopsided = sized(np.linspace(0.2, 5, 9, dtype=np.float32))
    bad = day("2026-03-01", sized(1), lopsided, cued_run(1, CLASSES * 6), cued_run(2, CLASSES * 2))[1]
    day("2026-03-02", sized(1), cued_run(3, CLASSES * 6))
    with_it = results()
    cli("train", "--session=2026-03-01", "--pipeline=mirage91", "--set=repeats=1", "--exclude=2")
    excluded = results()
    bad.unlink()
    assert excluded == results() != with_it


def test_a_new_rest_run_is_used_though_it_has_the_name_of_an_excluded_one(cli):
    session = Workspace().session(create=True)
    source, bad = session.add(cued_run(1)), session.add(sized(3))
    path = cli("train", "--pipeline=mirage91", "--set=repeats=1", "--exclude=2", "--json").json["model"]
    record = (
        "record",
        "free",
        f"--source=file:{source}",
        "--model",
        path,
        "--fast",
        "--duration=5",
        "--json",
    )
    first = cli(*record)
    assert "02-rest is passed over, as it was excluded" in first.err
    for run in (bad, session.find_run(3)):
        run.unlink()
    assert session.add(sized(2)) == bad
    with RunFile(session.find_run(cli(*record).json["path"])) as recorded:
        expected = 4 * small_model("mirage91").start.rest.variance
        np.testing.assert_allclose(recorded.start.rest.variance, expected, rtol=1e-5)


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
