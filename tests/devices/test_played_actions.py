from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit import read
from sessionkit.entries import Action
from sessionkit.storage.runs import write_run
from tests.building import CLASSES, cued_run


def test_a_file_is_played_without_what_its_operator_did(cli):
    source = cued_run(0, CLASSES)
    actions = Action("pause", sample=500, arrived=500), Action("stop", sample=900, arrived=900)
    write_run(Path("source.h5"), replace(source, events=(*source.events, *actions)))
    run = read(cli("record", "free", "--source", "file:source.h5", "--fast", "--json").json["path"])
    assert not run.actions
    assert np.array_equal(run.samples, source.samples)
