"""A simulated pilot with a trained brain switch, on a small cap so that runs are quick."""

from sessionkit.cli.main import run

SMALL = {"sim.channels": "Cz,FCz,CPz,C1,C2", "sim.rate_hz": "256"}
SIM = ("--source", "sim", "--fast", *(f"--set={key}={value}" for key, value in SMALL.items()))


def train_switch(root, *options):
    """Returns the model's path."""
    place = ["--workspace", str(root), "--session", "2026-03-02"]
    assert run(["record", "switch-calibration", *SIM, *options, *place]) == 0
    assert run(["train", *place]) == 0
    return next(root.glob("*/*/model-*.h5"))
