"""A decoder in a program of its own: python examples/lsl_decoder.py EEG_STREAM

Then: sessionkit record race --decoder lsl:HandDecoder

It compares the mu rhythm over the two hand areas. A program in any language can do the same with liblsl.
"""

import sys

import numpy as np
import pylsl

(found,) = pylsl.resolve_byprop("name", sys.argv[1], timeout=30)
eeg = pylsl.StreamInlet(found, processing_flags=pylsl.proc_clocksync)
rate, names = round(found.nominal_srate()), eeg.info().get_channel_labels()

# A channel for each class, under the name of that class.
info = pylsl.StreamInfo("HandDecoder", "Probabilities", 2, pylsl.IRREGULAR_RATE, "float32", "hand-decoder")
info.set_channel_labels(["left", "right"])
outlet = pylsl.StreamOutlet(info)

window = np.empty((0, 2))
while True:
    samples, stamps = eeg.pull_chunk(timeout=10, max_samples=rate // 16)
    if not stamps:
        sys.exit("The EEG has stopped.")
    window = np.vstack([window, np.array(samples)[:, [names.index("C3"), names.index("C4")]]])[-rate:]
    if len(window) == rate:
        tapered = (window - window.mean(axis=0)) * np.hanning(rate)[:, None]
        c3, c4 = np.square(np.abs(np.fft.rfft(tapered, axis=0)[8:14])).sum(axis=0)
        # To imagine a hand weakens the rhythm on the other side. The EEG's own stamp lets sessionkit see the delay.
        outlet.push_sample([c3 / (c3 + c4), c4 / (c3 + c4)], stamps[-1])
