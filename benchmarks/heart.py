"""How often the EEG gives the heart rate, how right it is, and how often a rate is made up.

python -m benchmarks.heart [tuning | held-out | cost]

The limits were set on the people of `tuning`. Set none on the others.
"""

import logging
import sys
import time
import tracemalloc
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage, signal

from benchmarks.recordings import TUNED_ON, data_folder, run, share
from sessionkit.channels import describe
from sessionkit.entries import Marker
from sessionkit.formats.reading import read
from sessionkit.postmortem.heart.rate import WINDOW_S, find_heart_rate
from sessionkit.recording import Recording

WITH_ECG = {"tuning": "Subject05", "held-out": "Subject27"}
LONGEST_S = 180


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    recording: Recording
    beats_s: np.ndarray | None = None
    """The true beats. Empty where there is no heartbeat, and None where the truth is not known."""


def recording_of(samples, rate_hz, events=()):
    names = [f"E{number}" for number in range(samples.shape[1])]
    return Recording(samples.astype(np.float32), describe(rate_hz, names), events)


def above(samples, hertz, rate_hz):
    return signal.sosfiltfilt(signal.butter(2, hertz, "high", fs=rate_hz, output="sos"), samples, axis=0)


def heart_rate(recording):
    return find_heart_rate(recording).rates


def bump(since_s, width_s):
    return np.exp(-0.5 * np.minimum(np.abs(since_s / width_s), 20) ** 2)


@cache
def with_ecg(person):
    """At 500 Hz: 19 scalp channels and A2-A1, the ECG, and the samples of the ECG's R peaks."""
    samples = read(data_folder() / "eegmat" / f"{person}_1.edf").samples.astype(float)
    ecg = above(samples[:, 20], 5, 500)
    ecg *= np.sign(np.mean(ecg**3))
    peaks = signal.find_peaks(ecg, height=0.5 * np.percentile(ecg, 99.5), distance=150)[0]
    return samples[:, :20], samples[:, 20], peaks


def mean_beat(person):
    """The beat between the ears, of height 1, as a function of the time since the R peak."""
    eeg, _, peaks = with_ecg(person)
    around = np.arange(-100, 225)
    wave = eeg[peaks[2:-2, None] + around, 19].mean(axis=0)
    wave = (wave - np.median(wave)) * signal.windows.tukey(len(wave), 0.2)
    return lambda since_s: np.interp(since_s, around / 500, wave / np.abs(wave).max(), 0, 0)


def fainter(person, left):
    """The EEG with only the share `left` of what the ECG explains in it."""
    eeg, ecg, _ = with_ecg(person)
    lagged = np.column_stack([np.roll(ecg, lag) for lag in range(-20, 21, 4)])
    cardiac = lagged @ np.linalg.lstsq(above(lagged, 2, 500), above(eeg, 2, 500))[0]
    return eeg - (1 - left) * cardiac


def ecg_cases(person, random):
    """Harder recordings, made from one that has an ECG."""
    eeg, _, peaks = with_ecg(person)

    def case(group, samples, start_s=0, length_s=LONGEST_S):
        piece = recording_of(samples[500 * start_s :][: 500 * length_s], 500)
        return Case(f"eegmat, {group}", f"{person} from {start_s} s", piece, peaks / 500 - start_s)

    yield case("whole", eeg)
    yield case("whole", eeg[:, :19])
    for count in (16, 14, 12, 10, 8):
        for _ in range(4):
            yield case("8 to 16 scalp channels", eeg[:, np.sort(random.choice(19, count, replace=False))])
    for length_s in (15, 30, 60):
        for start_s in (0, 60, 120):
            yield case("15 to 60 s", eeg[:, :19], start_s, length_s)
    for left in (0.3, 0.2, 0.15, 0.1, 0.05):
        samples = fainter(person, left)
        for piece in (case("fainter", samples), case("fainter", samples[:, :19], 60, 60)):
            yield replace(piece, name=f"{piece.name}, times {left}")


def runs_of_people(half):
    """Each person's runs of imagery, by name."""
    people = defaultdict(list)
    for pattern in ("eegmmidb/*R04.edf", "eegmmidb/*R08.edf", "eegmmidb/*R12.edf", "ds003810/*.edf"):
        for path in sorted(data_folder().glob(pattern)):
            people[path.name.split("R")[0].split("_")[0]].append(path)
    people["one"] = sorted(data_folder().glob("bci4als/*/*.xdf"))[1::2]
    people["F1"] = sorted(data_folder().glob("whi/*.gdf"))[::3]
    return {
        person: [path.relative_to(data_folder()).as_posix() for path in paths]
        for person, paths in people.items()
        if (person in TUNED_ON) == (half == "tuning")
    }


def live_eeg(recording, random, most=20):
    """Up to three minutes of the live channels."""
    samples = recording.samples[: round(LONGEST_S * recording.rate), recording.layout.of_kind("eeg")]
    samples = np.nan_to_num(samples - np.nanmedian(samples, axis=0)).astype(float)
    live = np.flatnonzero(np.median(np.abs(np.diff(samples, axis=0)), axis=0) > 0)
    return above(samples[:, np.sort(random.permutation(live)[:most])], 0.5, recording.rate)


def without_heart(samples, rate_hz, random):
    """Random phases spread the person's own beats out. The loudness of each half second is put back."""

    def loudness(values):
        quick = np.abs(above(values, 5, rate_hz))
        return ndimage.uniform_filter1d((quick / quick.mean(axis=0)).mean(axis=1), round(rate_hz / 2))

    spectrum = np.fft.rfft(samples, axis=0)
    turned = spectrum * np.exp(2j * np.pi * random.random((len(spectrum), 1)))
    surrogate = np.fft.irfft(turned, len(samples), axis=0)
    return surrogate * (loudness(samples) / loudness(surrogate))[:, None]


def varying_beats(length_s, random):
    """50 to 120 bpm, with a slow swing of up to 12%, breathing of up to 7%, and 2% at random."""
    usual_s, swing, breathing = (
        60 / random.uniform(50, 120),
        random.uniform(0, 0.12),
        random.uniform(0.01, 0.07),
    )
    times_s = [random.random()]
    while (now_s := times_s[-1]) < length_s:
        change = swing * np.sin(now_s / 15) + breathing * np.sin(1.5 * now_s) + random.normal(0, 0.02)
        times_s.append(now_s + usual_s * np.exp(change))
    return np.array(times_s)


def with_waves(samples, rate_hz, times_s, wave, size, random):
    """Adds a source whose height is `size` standard deviations above 5 Hz, in the mix that shows it best."""
    values, vectors = np.linalg.eigh(np.cov(above(samples, 5, rate_hz).T))
    direction = random.normal(size=len(values))
    pattern = vectors @ (np.sqrt(np.abs(values)) * direction) / np.linalg.norm(direction)
    now_s, source = np.arange(len(samples)) / rate_hz, np.zeros(len(samples))
    for time_s in times_s:
        near = slice(*np.searchsorted(now_s, [time_s - 0.5, time_s + 0.6]))
        source[near] += random.normal(1, 0.1) * wave(now_s[near] - time_s)
    return samples + size * np.outer(source, pattern)


def made_cases(name, beat, random):
    """Known beats, and things that are no beats, in the background of one run."""
    rate_hz, none = run(name).rate, np.zeros(0)
    real = live_eeg(run(name), random)
    length_s = len(real) / rate_hz

    def added(times_s, wave, size, events=()):
        background = without_heart(real, rate_hz, random)
        return recording_of(with_waves(background, rate_hz, times_s, wave, size, random), rate_hz, events)

    for size in (2, 3, 4, 6):
        beats_s = varying_beats(length_s, random)
        yield Case(f"added beats of size {size}", name, added(beats_s, beat, size), beats_s)
    yield Case("no heart: random phases", name, added(none, beat, 0), none)
    short = without_heart(real, rate_hz, random)[: round(random.uniform(10, 40) * rate_hz)]
    yield Case("no heart: random phases, 10 to 40 s", name, recording_of(short, rate_hz), none)
    width_s, size = random.uniform(0.04, 0.08), random.choice([5, 15, 50])
    blinks = added(varying_beats(length_s, random), lambda since_s: bump(since_s, width_s), size)
    yield Case("no heart: regular blinks", name, blinks, none)
    spikes_s = np.cumsum(0.2 + random.exponential(0.7, 400))
    yield Case("no heart: spikes at random times", name, added(spikes_s, beat, random.uniform(3, 8)), none)
    cues_s = np.arange(1, length_s - 1, random.uniform(0.6, 1.5))
    cues = tuple(Marker(round(time_s * rate_hz), "flash") for time_s in cues_s)
    responses = added(cues_s + random.uniform(0.1, 0.3), beat, random.uniform(2, 6), cues)
    yield Case("no heart: responses to cues", name, responses, none)


def cases(half):
    random = np.random.default_rng(list(WITH_ECG).index(half))
    yield from ecg_cases(WITH_ECG[half], random)
    for names in runs_of_people(half).values():
        for name in names:
            yield Case("untouched runs without an ECG", name, run(name))
            yield from made_cases(name, mean_beat(WITH_ECG[half]), random)
    for name in (name for names in runs_of_people(half).values() for name in names if "eegmmidb" in name):
        surrogate = recording_of(without_heart(live_eeg(run(name), random, 64), 160, random), 160)
        yield Case("no heart: random phases, 64 channels", name, surrogate, np.zeros(0))


def errors_bpm(rates, beats_s):
    """Each value minus the true rate of the intervals whose middles lie in its window."""
    intervals_s, middles_s = np.diff(beats_s), (beats_s[1:] + beats_s[:-1]) / 2
    return np.array(
        [bpm - 60 / intervals_s[np.abs(middles_s - time_s) < WINDOW_S / 2].mean() for time_s, bpm in rates]
    )


def report(results):
    """Prints a table of (case, rates) pairs."""
    given, errors = defaultdict(list), defaultdict(list)
    for case, rates in results:
        given[case.group].append(rates is not None)
        if rates and case.beats_s is not None and len(case.beats_s):
            errors[case.group].append(errors_bpm(rates, case.beats_s))
    print(
        f"{'':36}{'given':>15}{'values':>8}{'median error':>14}{'over 2':>8}{'over 5':>8}{'worst mean':>12}"
    )
    for group in sorted(given):
        line = f"{group:36}{share(given[group]):>15}"
        if errors[group]:
            sizes, worst = np.abs(np.concatenate(errors[group])), max(abs(e.mean()) for e in errors[group])
            line += f"{len(sizes):8}{np.median(sizes):14.2f}{np.sum(sizes > 2):8}{np.sum(sizes > 5):8}{worst:12.2f}"
        print(line)


def cost():
    """Seconds and extra memory for 32 channels of noise at 512 Hz, with a heartbeat and without."""
    for minutes in (10, 100):
        samples = np.random.default_rng(0).standard_normal((minutes * 60 * 512, 32), np.float32)
        recording = Recording(samples, describe(512, [f"E{number}" for number in range(32)]))
        for kind in ("no heartbeat", "a heartbeat"):
            start_s = time.process_time()
            heart_rate(recording)
            taken_s = time.process_time() - start_s
            tracemalloc.start()
            heart_rate(recording)
            print(
                f"{minutes} min, {kind}: {taken_s:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
            )
            tracemalloc.stop()
            samples[:, :8] += 2 * bump(np.arange(len(samples)) / 512 % 0.8 - 0.4, 0.01)[:, None]


def main(part="held-out"):
    logging.disable(logging.WARNING)
    if part == "cost":
        cost()
    else:
        report((case, heart_rate(case.recording)) for case in cases(part))


if __name__ == "__main__":
    main(*sys.argv[1:])
