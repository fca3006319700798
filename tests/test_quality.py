import numpy as np
import pytest

from sessionkit.channels import describe
from sessionkit.quality import check_channels

RATE = 256
TIME = np.arange(2 * RATE) / RATE
LAYOUT = describe(RATE, ["C3", "Cz", "C4", "Pz", "Fp1"])


def judge_channels(values, layout):
    return tuple(check.quality for check in check_channels(values, layout))


def eeg():
    return (
        np.random.default_rng(0).normal(0, 12, (len(TIME), 5)) + 20 * np.sin(2 * np.pi * 10 * TIME)[:, None]
    )


FAULTS = {
    "unplugged": (lambda x: 0 * x, "flat"),
    "no numbers": (lambda x: x * np.nan, "flat"),
    "stuck at the limit": (lambda x: 0 * x - 187_500, "railed"),
    "clipping": (lambda x: (x + 5000 * np.sin(2 * np.pi * TIME)).clip(-3277, 3277), "railed"),
    "loose": (lambda x: x + np.random.default_rng(1).normal(0, 300, len(x)), "noisy"),
    "hiss above the EEG": (lambda x: x + 90 * np.sin(2 * np.pi * (70 * TIME + 5 * TIME**2)), "noisy"),
    "one infinity": (lambda x: np.r_[np.inf, x[1:]], "noisy"),
    "50 Hz": (lambda x: x + 60 * np.sin(2 * np.pi * 50.1 * TIME), "hum"),
    "60 Hz": (lambda x: x + 60 * np.sin(2 * np.pi * 60 * TIME), "hum"),
    "a trace of hum": (lambda x: x + 5 * np.sin(2 * np.pi * 50 * TIME), "ok"),
    "offset and drift": (lambda x: x + 40_000 + 900 * TIME, "ok"),
    "a blink": (lambda x: x + 250 * np.exp(-(((TIME - 1) / 0.08) ** 2)), "ok"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_on_its_channel_alone(fault):
    spoil, word = FAULTS[fault]
    values = eeg()
    values[:, 4] = spoil(values[:, 4])
    assert judge_channels(values.astype(np.float32), LAYOUT) == ("ok", "ok", "ok", "ok", word)


def test_an_idle_trigger_and_a_large_ecg_are_ok():
    values = eeg()[:, :3] * [1, 40, 0]
    assert judge_channels(values, describe(RATE, ["C3", "ECG", "Status"])) == ("ok", "ok", "ok")


def test_noise_on_every_channel_is_still_noise():
    assert set(judge_channels(eeg() * 20, LAYOUT)) == {"noisy"}


def test_too_little_signal_condemns_nothing():
    assert set(judge_channels(np.zeros((0, 5)), LAYOUT)) == {"ok"}


def test_the_dead_channels_of_a_real_recording_stand_out(data):
    import pyxdf

    streams, _ = pyxdf.load_xdf(data / "bci4als/2022-04-08/run008.xdf", select_streams=[{"type": "EEG"}])
    words = judge_channels(streams[0]["time_series"][5000:5250], describe(125, [None] * 16))
    assert [word in ("flat", "railed") for word in words] == [False] * 11 + [True] * 5
