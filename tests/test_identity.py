"""Importing, training, the reports and the post-mortem agree on what the same run is."""

from dataclasses import replace
from pathlib import Path

import pytest

from sessionkit import Workspace
from sessionkit.storage.runs import write_run
from sessionkit.trials.overlap import trained_on, without_copies
from tests.building import altered, cued_run, small_model

TRAINED = cued_run(1)


def same_opening(samples):
    samples[:1500] = TRAINED.samples[:1500]


CASES = {
    "a copy": (replace(TRAINED, events=()), True, True),
    "a copy that stops early": (replace(TRAINED, samples=TRAINED.samples[:15_000]), True, True),
    "another run": (cued_run(2), False, False),
    "another run with the same first seconds": (altered(cued_run(2), same_opening), False, True),
}


@pytest.mark.parametrize(("other", "same", "shares"), CASES.values(), ids=CASES)
def test_every_command_knows_a_run_again_by_the_same_rule(cli, other, same, shares):
    assert list(without_copies({"other": other, "trained": TRAINED})) == ["other"] * (not same) + ["trained"]
    assert bool(trained_on(small_model("mirage91"), other)) == shares
    for name, run in (("trained.h5", TRAINED), ("other.h5", other)):
        write_run(Path(name), run)
        cli("import", name, status=None)
    assert len(Workspace().session().runs()) == (1 if same else 2)
