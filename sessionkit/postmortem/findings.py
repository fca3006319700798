"""A finding, and the ones that need no baseline: gaps, spoiled trials, heart rate, a run seen in training."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.decisions import is_late, stretches
from sessionkit.decoding.model import Model
from sessionkit.postmortem.changepoints import fit_rise
from sessionkit.quality import ADVICE
from sessionkit.recording import Recording
from sessionkit.times import clock, counted, first_few
from sessionkit.trials.channels import channel_faults
from sessionkit.trials.marks import spoiled_by_us
from sessionkit.trials.overlap import trained_on

_RISE_BPM, _RISE_RATIO, _HIGH_BPM = 20.0, 1.2, 120.0
_HEART_VALUES = 5
_GRAVE_LOSS = 0.05
_LEAST_HOLE_S = 0.25

CAUSE, SUSPECT, SYMPTOM, ABSORBED, SIDE_NOTE = range(5)
"""Ranks, the gravest first. With a decoder, a cause is one whose harm a what-if has shown."""
CERTAIN, LIKELY, POSSIBLE = "certain", "likely", "possible"
RUN, CALIBRATION = "run", "calibration"


@dataclass(frozen=True)
class Finding:
    kind: str
    onset_s: float
    headline: str
    """One sentence on what happened."""
    evidence: str
    remedy: str
    rank: int
    channels: tuple[str, ...] = ()
    toward: str | None = None
    end_s: float | None = None
    sure: str = CERTAIN
    """How sure it is that this happened. Whether it did harm is another question."""
    side: str = RUN
    """Whether the fault was in this run or in the calibration."""
    harm: float | None = None
    """What the what-if without it gained, as `Gain.size`. None where there was no such what-if."""
    proven: bool = False
    """Whether the remedy's what-if helped on this run."""

    @property
    def text(self) -> str:
        return " ".join(
            filter(None, (self.headline, f"This finding is {self.sure}.", self.evidence, self.remedy))
        )


def when(onset_s: float, end_s: float | None = None) -> str:
    """The opening of a sentence. `end_s` is None for what lasted to the run's end."""
    if end_s is not None:
        return f"From {clock(onset_s) if onset_s else 'the start'} to {clock(end_s)}"
    return f"From {clock(onset_s)} on" if onset_s else "From the start"


def listed(names: Sequence[str], most: int = 6) -> str:
    """With EDF's padding dots left off."""
    names = [name.rstrip(".") or name for name in names]
    if len(names) > most:
        return first_few(names, most - 1)
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def gap_finding(recording: Recording, counted_s: tuple[float, float]) -> Finding | None:
    """Samples that were lost, or that came with no number on any channel.

    Only those in the time that counts can be grave.
    """
    holes = [(gap.sample, gap.missing) for gap in recording.losses] + _empty_stretches(recording)
    if not holes:
        return None
    onset_s, lost = min(holes)[0] / recording.rate, sum(missing for _, missing in holes)
    share = lost / max(len(recording.samples) + sum(gap.missing for gap in recording.losses), 1)
    inside_s = (
        sum(
            missing
            for at, missing in holes
            if counted_s[0] <= (at + missing) / recording.rate and at / recording.rate <= counted_s[1]
        )
        / recording.rate
    )
    where = (
        f"at {clock(onset_s)}" if len(holes) == 1 else f"in {len(holes)} places, first at {clock(onset_s)}"
    )
    amount = f"They make {lost / recording.rate:.1f} s in all, or {share:.1%} of the run. " if lost else ""
    return Finding(
        "gap",
        onset_s,
        f"Samples were lost {where}.",
        f"{amount}A decoder sends nothing until it has a full window again.",
        "Check the amplifier's battery and its link, and what else the computer was running.",
        SUSPECT if inside_s > _GRAVE_LOSS * (counted_s[1] - counted_s[0]) else SIDE_NOTE,
    )


def _empty_stretches(recording: Recording) -> list[tuple[int, int]]:
    eeg = recording.layout.of_kind("eeg")
    if not eeg:
        return []
    empty = np.isnan(recording.samples[:, eeg[0]])
    empty[empty] = np.isnan(recording.samples[empty][:, eeg]).all(axis=1)
    edges = stretches(empty).tolist()
    return [(first, end - first) for first, end in edges if end - first >= _LEAST_HOLE_S * recording.rate]


def late_finding(model: Model, decisions: np.ndarray, counted_s: tuple[float, float]) -> Finding | None:
    """The times for which a team's own decoder had given no probabilities."""
    late, times_s = is_late(decisions), decisions["sample"] / model.rate
    if (late_s := late.sum() * model.grid.hop_s) < _LEAST_HOLE_S:
        return None
    inside_s = (late & (times_s >= counted_s[0]) & (times_s <= counted_s[1])).sum() * model.grid.hop_s
    onset_s, count = float(times_s[late][0]), len(stretches(late))
    return Finding(
        "late-decoder",
        onset_s,
        f"{model.name} was late or gave no probabilities {counted(count, 'time')}, first at {clock(onset_s)}.",
        f"That makes {late_s:.1f} s in all, or {late.mean():.0%} of the run, in which no command could leave.",
        "Look for an error or a slow step in the decoder, and close busy programs. "
        "If it needs more time, raise the limit with --set decision.max_delay_s=SECONDS.",
        SUSPECT if inside_s > _GRAVE_LOSS * (counted_s[1] - counted_s[0]) else SIDE_NOTE,
        end_s=float(times_s[late][-1]),
    )


def spoiled_finding(recording: Recording) -> Finding | None:
    if not (reasons := spoiled_by_us(recording)):
        return None
    onset_s = min(min(samples) for samples in reasons.values()) / recording.rate
    causes = ", and ".join(f"{counted(len(own), 'trial')} ({reason})" for reason, own in reasons.items())
    return Finding(
        "spoiled-trials",
        onset_s,
        f"The pilot could not do all trials, first at {clock(onset_s)}.",
        f"No figure here counts these: {causes}.",
        "Keep the computer from sleeping, close busy programs, and record the run again.",
        SYMPTOM,
    )


def heart_finding(rates: Sequence[tuple[float, float]] | None) -> Finding | None:
    """A marked rise, or a very high rate, each held for some 25 s."""
    if not rates or len(rates) < _HEART_VALUES:
        return None
    times_s, bpm = np.array(rates).T
    held = np.median(np.lib.stride_tricks.sliding_window_view(bpm, _HEART_VALUES), axis=1)
    lowest = np.minimum.accumulate(held)
    top = int((held - lowest).argmax())
    low, high = lowest[top], held[top]
    if high - low >= _RISE_BPM and high >= _RISE_RATIO * low:
        onset_s, ramp_s = fit_rise(times_s[: top + _HEART_VALUES], bpm[: top + _HEART_VALUES])
        until = f", by {clock(onset_s + ramp_s)}" if ramp_s else ""
        headline = f"{when(onset_s)}, the heart rate rose from {low:.0f} to {high:.0f} bpm{until}."
    elif held.max() >= _HIGH_BPM:
        first = int((held >= _HIGH_BPM).argmax())
        onset_s = float(times_s[first + _HEART_VALUES // 2]) if first else 0.0
        headline = f"{when(onset_s)}, the heart rate was high, at up to {held.max():.0f} bpm."
    else:
        return None
    return Finding(
        "heart-rate",
        float(round(onset_s)),
        headline,
        "Excitement or strain can change the rhythms that a decoder reads.",
        "Ask the pilot how it felt, and practise under the same pressure.",
        SIDE_NOTE,
        sure=LIKELY,
    )


def training_finding(recording: Recording, model: Model) -> Finding | None:
    if not (run := trained_on(model, recording)):
        return None
    return Finding(
        "trained-on-this-run",
        0.0,
        f"The model was trained on this run ({run['session']}/{run['run']}).",
        "Its accuracy here flatters it.",
        "Judge it on another run, or train again with --exclude.",
        SIDE_NOTE,
    )


def left_out_finding(recording: Recording, model: Model) -> Finding | None:
    """Channels that the model lacks because they were bad in calibration, and that are sound now."""
    aside = model.provenance.get("channels_aside", {})
    names = [name for name, why in aside.items() if why.split()[0] in ADVICE]
    faults = channel_faults(recording, names) if names else {}
    if not (sound := tuple(name for name in names if name not in faults)):
        return None
    return Finding(
        "bad-channel",
        0.0,
        f"The model goes without {listed(sound)}, which training set aside: {aside[sound[0]]}.",
        "In this run the signal there is sound. What it would have added cannot be replayed.",
        "To try: record a calibration run, and train again.",
        SUSPECT,
        sound,
        side=CALIBRATION,
    )
