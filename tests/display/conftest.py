import pytest

from sessionkit.cli.main import run


@pytest.fixture
def unseen(monkeypatch):
    """Windows are drawn into memory."""
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """The options with which `record` decodes a small simulated pilot."""
    folder = tmp_path_factory.mktemp("trained")
    pilot = ["--source", "sim", "--set", "sim.channels=16", "--set", "sim.rate_hz=128"]
    for protocol in (["rest", "--duration", "30"], ["calibration"]):
        assert run(["record", *protocol, *pilot, "--fast", "--workspace", str(folder)]) == 0
    assert run(["train", "--workspace", str(folder)]) == 0
    return [*pilot, "--model", str(next(folder.rglob("model-*.h5")))]
