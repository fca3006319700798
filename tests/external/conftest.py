import shutil
from pathlib import Path

import pytest

import sessionkit
from sessionkit.storage.runs import write_run
from tests.building import cued_run, rest_run
from tests.external.decoders import QUICK, SOURCE


@pytest.fixture(scope="session")
def trained_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("external")
    session = sessionkit.Workspace(folder / "sessions").session("anna", create=True)
    for run in (rest_run(), cued_run(1, ("left", "right") * 10)):
        session.add(run)
    write_run(folder / "later.h5", cued_run(2, ("left", "right") * 4, kind="free"))
    (folder / "dec.py").write_text(SOURCE)
    sessionkit.train(folder / "sessions", settings=QUICK)
    sessionkit.train(folder / "sessions", decoder=f"{folder / 'dec.py'}:make", settings=QUICK)
    return folder


@pytest.fixture
def lab(cli, trained_folder):
    """A workspace with a model of ours and then one of dec.py:make, and the later run later.h5. Gives its session."""
    shutil.copytree(trained_folder, Path(), dirs_exist_ok=True)
    return sessionkit.Workspace("sessions").session().path
