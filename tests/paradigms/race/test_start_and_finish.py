from dataclasses import replace

from sessionkit.decoding.decisions import Block
from tests.paradigms.race.built_races import built_race


def test_only_what_happens_between_start_and_finish_counts():
    run = built_race(["rest", "hand", "rest"], commands=[(5, "feet"), (15, "hand"), (25, "sub")])
    race = replace(run, pads=run.pads[1:2])
    times_s = race.decisions["sample"] / race.rate_hz
    # The guard blocks all through the wait, for 1 s of the race's 10, and again after the finish.
    race.decisions["blocked"][(times_s < 11) | (times_s >= 20)] = Block.BLINK
    assert race.blocked_share == 1 / 10
    assert race.sent == {"hand": 1, "feet": 0, "sub": 0}
