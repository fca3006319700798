import numpy as np
import pytest

from sessionkit.errors import SessionkitError
from sessionkit.evaluation.epochs import cut_epochs
from sessionkit.evaluation.screening import corrected_chance_level, lead_p_value, screen
from sessionkit.evaluation.settings import load_analysis_pipeline
from tests.evaluation.cued_signals import cued_run
from tests.evaluation.simulated_runs import simulated_run


def ranked(runs, size, **changes):
    return screen(cut_epochs(dict(enumerate(runs)), load_analysis_pipeline("screening", changes)), size)


@pytest.mark.parametrize(
    ("seed", "best"), [(1, ("word", "aud", "rot", "feet")), (2, ("hand", "spatnav", "sub", "rest"))]
)
@pytest.mark.long
def test_screening_finds_the_four_tasks_that_the_simulated_pilot_is_best_at(seed, best):
    runs = [simulated_run("screening", seed, run, best=best, rate_hz=128) for run in range(9)]
    ranking = ranked(runs, 4, repeats=2)
    assert len({entry.curve.classes for entry in ranking}) == 70
    assert set(ranking[0].curve.classes) == set(best)
    assert not ranking[-1].level


def test_equally_good_sets_are_level_and_those_with_two_idle_tasks_are_not():
    ranking = ranked([cued_run({"a": 0.7, "b": 0.7, "c": 0.7, "idle": 0, "lazy": 0}, 20)], 3, repeats=4)
    for entry in ranking:
        assert entry.level == (not {"idle", "lazy"} <= set(entry.curve.classes))


def test_the_best_set_of_pure_noise_stays_under_its_limit():
    for seed in range(4):
        ranking = ranked([cued_run(dict.fromkeys("abcdef", 0), 15, apart_s=6, seed=seed)], 3, repeats=4)
        assert ranking[0].curve.peak < corrected_chance_level(ranking[0].curve, len(ranking), 1.0)


def test_the_corrected_t_test_matches_a_worked_example():
    # t = 0.05 / sqrt(0.01 × (1/50 + 1/4)) = 0.962, with 49 degrees of freedom.
    differences = 0.05 + np.tile([-1, 1], 25) * 0.1 * np.sqrt(49 / 50)
    assert lead_p_value(differences, 5) == pytest.approx(0.170, abs=0.001)


def test_too_many_sets_are_refused():
    run = cued_run(dict.fromkeys("abcdefghijklmn", 0), 5, apart_s=4, names=[None] * 14)
    with pytest.raises(SessionkitError, match="1001 sets"):
        ranked([run], 4)


def test_sets_too_large_for_memory_are_refused():
    run = cued_run(dict.fromkeys("abcdefghijklmn", 0), 5, apart_s=4, names=[None] * 14)
    with pytest.raises(SessionkitError, match="too many"):
        ranked([run], 11)
