"""Saying when a carried session does not fit today, and what the likely cause is."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from sessionkit.errors import warn
from sessionkit.recording import Recording
from sessionkit.times import counted, first_few
from sessionkit.training.baseline import spatial_covariance, spectra_of
from sessionkit.training.dataset import RunTrials, by_day
from sessionkit.training.filling import CANNOT_FILL
from sessionkit.training.methods.weighing import Transfer
from sessionkit.training.montage_change import MontageChange, montage_change
from sessionkit.trials.channels import DECLARED_BAD, MISSING, channel_faults, channels_beyond

CARRY_OVER = "carry-over"
"""The kind of these warnings."""
_COMPARED_S = 200
_FALSE_ALARMS = 0.01
"""The chance that two classes are called swapped where the trials tell nothing."""
_AGAINST = -3.0
"""The log of the odds for counting the carried trials in full, under which they do not fit."""
_NAMED_CHANNELS = 4


def warn_of_channels(runs: Sequence[RunTrials], today: Sequence[RunTrials]) -> dict[str, str]:
    """Say which channels were filled in for which runs.

    Returns those that only earlier days have, each with that reason.
    """
    cases: dict[tuple[str, str, bool, bool], list[RunTrials]] = {}
    for run in (run for run in runs if not run.day.other_pilot):
        for fault in dict.fromkeys(run.faults.values()):
            names = first_few([name for name, own in run.faults.items() if own == fault])
            cases.setdefault((names, fault, run in today, bool(run.filled)), []).append(run)
    for (names, fault, is_today, filled), own in cases.items():
        where, several = first_few([run.title for run in own], 3), ", " in names
        cause = (
            " That day had another cap, or other channel names."
            if fault == MISSING
            else " The likely cause is a dead or loose electrode."
        )
        warn(
            f"{names} {'were' if several else 'was'} {fault} in {where}."
            f"{cause * (not is_today and fault != DECLARED_BAD)} "
            + (
                f"The model keeps {'them' if several else 'it'}, filled in there from the other channels."
                if filled
                else "That cannot be filled in, so those trials are left out."
            )
            + f" That lowers the accuracy below. To do without the run: --exclude {own[0].name}."
            * (is_today and filled)
            + " Check the contact before the next run." * (today[-1] in own),
            "general" if is_today else CARRY_OVER,
        )
    last, beyond = today[-1], dict[str, str]()
    for day in by_day([run for run in runs if run.day is not last.day and not run.day.other_pilot]):
        if lacking := channels_beyond(
            day[-1].recording, [name for run in today for name in run.recording.channels]
        ):
            warn(
                f"{day[0].day.name} had another cap, or other channel names: {first_few(lacking)} "
                f"{'are' if len(lacking) > 1 else 'is'} missing in {last.title}. The model does without.",
                CARRY_OVER,
            )
            beyond |= dict.fromkeys(lacking, f"missing in {last.title}")
    return beyond


def warn_of_misfits(
    runs: Sequence[RunTrials],
    transfers: Mapping[int, Transfer],
    weights: Mapping[str, float],
    classes: Sequence[str],
    channels: Sequence[str],
) -> None:
    """`transfers` are by how many sessions a day lies before the last, and `weights` by its name."""
    today, *earlier = reversed(by_day([run for run in runs if not run.day.other_pilot]))
    for day, own in groupby(runs, key=lambda run: run.day):
        reasons = Counter(trial.rejected for run in own for trial in run.trials)
        if day.carried and not reasons.keys() & {"", CANNOT_FILL}:
            why = reasons.most_common(1)[0][0]
            warn(
                f"No trial of {day.name} counts, mostly for this reason: {why}. Check its unit and its marks.",
                CARRY_OVER,
            )
    if witness := today[0].day.witness:
        faults = channel_faults(witness, channels).keys() | {name for run in today for name in run.faults}
        sound = [each for each in channels if each not in faults]
        if causes := list(
            _montage_causes(_change([run.recording for run in today], [witness], sound), sound)
        ):
            warn(
                f"{today[0].day.name} does not fit today. {' '.join(causes)} Record a calibration run.",
                CARRY_OVER,
            )
    if earlier and not transfers:
        warn("Today has too few trials to check whether the carried ones fit, so those count in full.")
    for group, day in enumerate(earlier, 1):
        name = day[0].day.name
        sound = [each for each in channels if not any(each in run.faults for run in (*day, *today))]
        change = _change([run.recording for run in day], [run.recording for run in today], sound)
        causes = list(_montage_causes(change, sound))
        if (transfer := transfers.get(group)) and 2 * len(sound) > len(channels):
            # Electrodes that are mirrored look just like swapped hands.
            causes += _swapped_labels(transfer, classes) if not change.moved else ()
            if not causes and transfer.evidence()[-1] < _AGAINST:
                causes.append(
                    "Its trials predict today's badly. "
                    + (
                        "Its electrodes also relate to each other in another way, so the likely cause is another cap, "
                        "one that sat differently, or channels in another order."
                        if change.other_cap
                        else "No fault shows in its labels or its cap. "
                        "The pilot may imagine the tasks in another way now."
                    )
                )
        if causes:
            warn(f"{name} does not fit today. {' '.join(causes)} {_consequence(weights[name])}", CARRY_OVER)


def _change(day: Sequence[Recording], today: Sequence[Recording], sound: Sequence[str]) -> MontageChange:
    if not sound:
        return MontageChange()
    spectra = (spectra_of(own, sound, _COMPARED_S) for own in (day, today))
    return montage_change(*map(spatial_covariance, spectra))


def _montage_causes(change: MontageChange, channels: Sequence[str]) -> Iterator[str]:
    if change.moved:
        pairs = ", ".join(
            f"its {channels[then]} looks like today's {channels[now]}" for now, then in change.moved.items()
        )
        which = (
            pairs
            if len(change.moved) <= _NAMED_CHANNELS
            else f"{counted(len(change.moved), 'channel')} fit better elsewhere"
        )
        yield f"Its channels are likely in another order: {which}. Check the plugs and the channel names of both days."
    if change.other_reference:
        yield "It likely had another reference, or the reference electrode had poor contact on one of the days."


def _swapped_labels(transfer: Transfer, classes: Sequence[str]) -> Iterator[str]:
    from scipy.special import stdtr

    pairs = transfer.agreement()
    chances = {
        pair: stdtr(count - 2, r * np.sqrt((count - 2) / max(1 - r * r, 1e-12)))
        for pair, (r, count) in pairs.items()
    }
    if swapped := [pair for pair, chance in chances.items() if chance < _FALSE_ALARMS / len(pairs)]:
        one, other = min(swapped, key=lambda pair: pairs[pair][0])
        yield (
            f"The labels {classes[one]} and {classes[other]} are likely swapped: what was one then looks like the "
            "other today. Check both days' --label, and that left and right electrodes were not exchanged."
        )


def _consequence(weight: float) -> str:
    if weight == 1:
        return "Its trials still count in full. To train without them: --carry-over none"
    return (
        f"Each of its trials counts {weight:g} of a new one." if weight else "Its trials are given no weight."
    )
