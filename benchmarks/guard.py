"""The artifact guard on real runs: large blinks and added muscle bursts caught, and clean time blocked."""

import logging
from dataclasses import replace

import numpy as np
from scipy.signal import butter, find_peaks, sosfiltfilt

from benchmarks.recordings import data_folder, run, share
from sessionkit.channels import find_channels
from sessionkit.decoding.decisions import GUARD
from sessionkit.decoding.feeding import decode
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model

LARGE_BLINK_UV = 100
BURST_UV, BURST_S, BURST_EVERY_S = 50, 0.5, 15
BURST_SITES = ("FT7", "T7", "T9", "TP7", "C5")


def large_blinks(recording):
    """Samples at which AFz peaks over 100 µV in 1–10 Hz, found apart from the guard."""
    sos = butter(2, (1, 10), "bandpass", fs=recording.rate, output="sos")
    wave = sosfiltfilt(sos, recording.samples[:, find_channels(["AFz"], recording.channels)[0]])
    return find_peaks(np.abs(wave), height=LARGE_BLINK_UV, distance=recording.rate / 2)[0]


def with_bursts(recording):
    """Half a second of noise above 20 Hz, 50 µV RMS, over the left temporal muscle. Returns their middles too."""
    rate, samples, sites = (
        recording.rate,
        recording.samples.copy(),
        find_channels(BURST_SITES, recording.channels),
    )
    sos, random = butter(4, 20, "highpass", fs=rate, output="sos"), np.random.default_rng(0)
    starts, length = (
        (np.arange(7, len(samples) / rate - 3, BURST_EVERY_S) * rate).astype(int),
        round(BURST_S * rate),
    )
    for start in starts:
        noise = sosfiltfilt(sos, random.standard_normal((length, len(sites))), axis=0)
        samples[start : start + length, sites] += BURST_UV * noise / noise.std()
    return replace(recording, samples=samples), starts + length // 2


def has_rest(person):
    return (data_folder() / "eegmmidb" / f"{person}R01.edf").exists()


def measure(person, pipeline):
    """Where there is no rest run, the first imagery run stands in for it, as in `train`."""
    runs = {str(number): run(f"eegmmidb/{person}R{number:02d}.edf") for number in (4, 8, 12)}
    day = SessionData("day", runs, rests=[run(f"eegmmidb/{person}R01.edf")] if has_rest(person) else [])
    model = fit_model([day], ("left", "right"), pipeline, assess=False)
    blinks, bursts, remaining, untouched = [], [], [], []
    for plain in runs.values():
        recording, middles = with_bursts(plain)
        decisions, peaks, rate = decode(recording, model).decisions, large_blinks(plain), plain.rate
        samples, blocked = decisions["sample"], decisions["blocked"] & int(GUARD) > 0
        for caught, moments in ((blinks, peaks), (bursts, middles)):
            since = (samples - moments[:, None]) / rate
            # Caught: blocked from just after the artifact, while it is well inside the feature window.
            caught += [blocked[row].all() for row in (since > 0.2) & (since < 0.9) if row.any()]
        since = (samples - np.concatenate([peaks, middles])[:, None]) / rate
        remaining += blocked[~((since > -0.5) & (since < 2)).any(axis=0)].tolist()
        untouched += (decode(plain, model).decisions["blocked"] & int(GUARD) > 0).tolist()
    return {"blinks": blinks, "bursts": bursts, "remaining": remaining, "untouched": untouched}


def measure_eog(person):
    """Fp1 and Fp2, just over the eyes, stand in for EOG channels. The guard's other rules are out of reach."""
    runs = {}
    for number in (4, 8, 12):
        plain = run(f"eegmmidb/{person}R{number:02d}.edf")
        eyes = find_channels(("Fp1", "Fp2"), plain.channels)
        kinds = tuple("eog" if index in eyes else kind for index, kind in enumerate(plain.layout.kinds))
        runs[str(number)] = replace(plain, layout=replace(plain.layout, kinds=kinds))
    pipeline = load_pipeline("filterbank").changed({"guard.blink_channel": "", "guard.deviation_sd": 1e6})
    model = fit_model([SessionData("day", runs)], ("left", "right"), pipeline, assess=False)
    blinks, remaining = [], []
    for recording in runs.values():
        decisions = decode(recording, model).decisions
        blocked = decisions["blocked"] & int(GUARD) > 0
        since = (decisions["sample"] - large_blinks(recording)[:, None]) / recording.rate
        blinks += [blocked[row].all() for row in (since > 0.2) & (since < 0.9) if row.any()]
        remaining += blocked[~((since > -0.5) & (since < 2)).any(axis=0)].tolist()
    return {"blinks": blinks, "remaining": remaining}


def people():
    return sorted(path.name[:4] for path in (data_folder() / "eegmmidb").glob("S*R04.edf"))


def main():
    logging.disable(logging.WARNING)
    for person in people():
        figures = measure(person, load_pipeline("mirage91"))
        rest = "rest run" if has_rest(person) else "no rest run"
        print(person, rest, *(f"{key} {share(values)}" for key, values in figures.items()), sep="; ")
        print(
            person,
            "by EOG alone",
            *(f"{key} {share(values)}" for key, values in measure_eog(person).items()),
            sep="; ",
        )


if __name__ == "__main__":
    main()
