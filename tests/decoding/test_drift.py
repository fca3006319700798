import numpy as np
import pytest

from sessionkit.decoding.adaptation.drift import DriftWatch
from sessionkit.postmortem.shifts import DriftSeries
from sessionkit.running.replaying import replay_file
from sessionkit.storage.models import load_model
from tests import arena


def watched(replayed, batch):
    """(time_s, distance, warning) after each batch of decisions."""
    watch, decoded, seen = DriftWatch(replayed.model), replayed.decoded, []
    for first in range(0, len(decoded.decisions), batch):
        decisions = decoded.decisions[first : first + batch]
        watch.update(decisions, decoded.features[first : first + batch])
        seen.append((decisions["sample"][-1] / replayed.model.rate, watch.distance, watch.warning))
    return seen


def test_the_console_warns_after_the_shift_and_well_before_the_race():
    seen = watched(replay_file(arena.recorded("arena", "mirage91", *arena.AROUSAL), keep=True), 1)
    time_s, _, warning = next(each for each in seen if each[2])
    assert arena.ONSET_S < time_s < arena.START_S - 20
    assert warning.startswith("feet leads") and "recentre=true" in warning


def test_a_long_wait_and_a_sound_race_raise_no_warning():
    seen = watched(replay_file(arena.recorded("arena", "mirage91", "race.wait_s=120"), keep=True), 4)
    assert seen[-1][1] is not None
    assert not any(warning for _, _, warning in seen)


def test_the_post_mortem_knows_when_the_console_warned():
    replayed = replay_file(arena.recorded("arena", "mirage91", *arena.AROUSAL), keep=True)
    drift = DriftSeries.of(replayed.model, replayed.decoded)
    live = [time_s for time_s, _, warning in watched(replayed, 16) if warning]
    np.testing.assert_allclose(
        drift.seconds.times_s[drift.alarms][[0, -1]] + 1, (live[0], live[-1] // 1), atol=0.1
    )


@pytest.mark.parametrize("batch", [1, 7])
def test_the_live_distance_is_the_post_mortems(batch):
    replayed = replay_file(arena.recorded("arena", "mirage91", *arena.AROUSAL), keep=True)
    live = list(
        dict.fromkeys(distance for _, distance, _ in watched(replayed, batch) if distance is not None)
    )
    afterwards = DriftSeries.of(replayed.model, replayed.decoded).distances
    np.testing.assert_allclose(live, afterwards[np.isfinite(afterwards)], rtol=1e-9)


@pytest.mark.parametrize("pipeline", ["mirage91", "adaptive"])
def test_the_summary_keeps_a_model_small(pipeline):
    summary = load_model(arena.model(pipeline)).summary
    assert 10_000 < sum(array.nbytes for array in summary.values()) < 300_000
