"""The simulated pilot through a protocol, straight into memory."""

import numpy as np

from sessionkit.paradigms.building import make_paradigm
from sessionkit.paradigms.files import load_protocol
from sessionkit.recording import About, Recording
from sessionkit.sources.simulation.settings import SimulationSettings
from sessionkit.sources.simulation.source import SimulatedSource


def simulated_run(protocol_name, pilot_seed, run_seed, **settings):
    protocol = load_protocol(protocol_name)
    source = SimulatedSource(SimulationSettings(**settings), pilot_seed, "2026-01-05", run_seed, fast=True)
    paradigm, blocks, markers, now = make_paradigm(protocol, source.layout.rate_hz, run_seed), [], [], 0
    while True:
        markers += paradigm.advance(now, None)
        if paradigm.finished:
            about = About(protocol.kind, simulated=True)
            return Recording(np.concatenate(blocks), source.layout, tuple(markers), about)
        source.watch(paradigm.scene())
        blocks += [block.values for block in source.read(max(1, paradigm.next_due() - now))]
        now = source.delivered
