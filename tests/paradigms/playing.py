"""Runs a paradigm as the loop does, with scripted decisions."""

from dataclasses import dataclass, field

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, decision_dtype
from sessionkit.paradigms.table import PARADIGMS

RATE = 128


def scenario_of(protocol, rate_hz, seed, external_game=False):
    paradigm = PARADIGMS[protocol.paradigm]
    return (paradigm.external_scenario if external_game else paradigm.scenario)(protocol, rate_hz, seed)


def decisions(samples, classes, leader=0, command=NO_COMMAND, control=0.0):
    rows = np.zeros(len(samples), decision_dtype(classes))
    rows["sample"], rows["command"], rows["control"] = samples, command, control
    rows["probabilities"][:, leader] = 1
    return rows


@dataclass
class Played:
    markers: list = field(default_factory=list)
    scenes: dict = field(default_factory=dict)
    results: dict = field(default_factory=dict)
    samples: int = 0

    @property
    def cues(self):
        return [marker for marker in self.markers if marker.cue]

    def at(self, label):
        return [marker.sample for marker in self.markers if marker.label == label]


def play(protocol, decide=None, block=16, seed=0, **changes):
    """`decide(scene, now)` gives the decisions of the block that ends at `now`, from the scene before it."""
    protocol = (PARADIGMS.load_protocol(protocol) if isinstance(protocol, str) else protocol).changed(changes)
    paradigm, played = scenario_of(protocol, RATE, seed), Played()
    now = 0
    while not paradigm.finished:
        assert now < 3600 * RATE, "it never ends"
        played.scenes[now] = scene = paradigm.scene()
        now = min(now + block, paradigm.next_due() or now + block)
        played.markers += paradigm.advance(now, decide(scene, now) if decide else None)
        assert 0 <= paradigm.progress().share <= 1
    played.results, played.samples = paradigm.results(), now
    return played
