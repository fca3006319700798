"""The simulated pilot through a protocol, straight into memory."""

import numpy as np

from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.devices.simulation.source import SimulatedSource
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.recording import About, Recording
from tests.paradigms.playing import scenario_of


def simulated_run(protocol_name, pilot_seed, run_seed, **settings):
    protocol = PARADIGMS.load_protocol(protocol_name)
    source = SimulatedSource(SimulationSettings(**settings), pilot_seed, "2026-01-05", run_seed, fast=True)
    paradigm, blocks, markers, now = scenario_of(protocol, source.layout.rate_hz, run_seed), [], [], 0
    while True:
        markers += paradigm.advance(now, None)
        if paradigm.finished:
            about = About(protocol.kind, simulated=True)
            return Recording(np.concatenate(blocks), source.layout, tuple(markers), about)
        source.watch(paradigm.scene())
        blocks += [block.values for block in source.read(max(1, paradigm.next_due() - now))]
        now = source.delivered
