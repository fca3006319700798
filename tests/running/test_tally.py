import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, Block, decision_dtype
from sessionkit.running.tally import Tally
from tests.building import CLASSES, cued_run, small_model


def test_the_blocked_share_counts_the_guard_but_neither_pauses_nor_a_filling_window():
    decisions = np.zeros(10, decision_dtype(len(CLASSES)))
    decisions["sample"], decisions["command"] = 8 * np.arange(1, 11), NO_COMMAND
    decisions["blocked"][:5] = Block.WINDOW, Block.PAUSED, Block.BLINK, Block.DEVIATION, Block.SIGNAL
    tally = Tally(cued_run(0, CLASSES), small_model("mirage91"))
    assert tally.add(decisions).figures().blocked_share == 3 / 10
