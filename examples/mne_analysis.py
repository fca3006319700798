"""The trials that training would use, analysed in MNE: python examples/mne_analysis.py WORKSPACE"""

import sys

import numpy as np

import sessionkit

epochs = sessionkit.epochs(sys.argv[1], tmin=1, tmax=4)
print(epochs.metadata.groupby(["session", "run", "carried"]).size().to_string())

print("Power from 8 to 13 Hz in today's trials, in dB over the mean of all classes:")
today = epochs["not carried"].pick(["C3", "Cz", "C4"])
power = today.compute_psd(fmin=8, fmax=13, verbose="error").get_data().mean(axis=2)
for name, code in today.event_id.items():
    change = 10 * np.log10(power[today.events[:, 2] == code].mean(axis=0) / power.mean(axis=0))
    print(name, *(f"{channel} {value:+.1f}" for channel, value in zip(today.ch_names, change, strict=True)))
