import numpy as np
import pytest

from sessionkit.trials.chance import PairedDifference


@pytest.mark.parametrize(
    ("won", "lost"), [(0, 0), (5, 0), (6, 0), (9, 2), (10, 2), (14, 5), (15, 5), (2, 10)]
)
def test_a_paired_difference_is_clear_where_mcnemars_exact_test_says_so(won, lost):
    from scipy.stats import binomtest

    exact = binomtest(won, won + lost).pvalue if won + lost else 1.0
    difference = PairedDifference(won, lost, 60)
    assert difference.is_clear == (exact < 0.05)
    assert difference.interval[0] <= (won - lost) / 60 <= difference.interval[1]


def test_the_paired_interval_covers_and_so_many_more_trials_do_settle_it():
    random, shares = np.random.default_rng(0), [0.2, 0.1, 0.7]
    intervals = [PairedDifference(*counts[:2], 50).interval for counts in random.multinomial(50, shares, 300)]
    assert np.mean([low <= 0.1 <= high for low, high in intervals]) >= 0.95
    total = 50 + PairedDifference(10, 5, 50).more_trials
    clear = [
        PairedDifference(*counts[:2], total).is_clear for counts in random.multinomial(total, shares, 300)
    ]
    assert 0.75 < np.mean(clear) < 0.9
