"""Whether the trials of several runs can be joined: at what rate, and on which channels."""

from collections.abc import Mapping, Sequence

from sessionkit.channels import Layout, find_channels
from sessionkit.decoding.model import RATE_TOLERANCE
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError
from sessionkit.quality import bad_channels
from sessionkit.recording import Recording

MISSING, DECLARED_BAD = "missing", "declared bad"


def usable_channels(
    runs: Mapping[str, Recording], pipeline: Pipeline, remedy: str, fill_in: bool = False
) -> tuple[list[str], dict[str, str]]:
    """The last run's EEG channels that are sound in all runs, and the reason why each other one is not.

    Where the caller will `fill_in` a channel for single runs, it is enough that it is sound now.
    """
    newest = list(runs.values())[-1].layout
    names = [newest.names[index] for index in newest.of_kind("eeg")]
    bads: dict[str, str] = {}
    for name, index in zip(pipeline.signal.drop, find_channels(pipeline.signal.drop, names), strict=True):
        if index is None:
            raise SessionkitError(f"There is no EEG channel {name!r} to drop. There are: {', '.join(names)}.")
        bads[names[index]] = "dropped by a setting"
    faults = {title: channel_faults(run, names) for title, run in runs.items()}
    for name in names:
        own = {title: found[name] for title, found in faults.items() if name in found}
        if not own or (fill_in and _is_sound_now(own, list(runs), pipeline)):
            continue
        title, fault = next(iter(own.items()))
        bads.setdefault(name, f"{fault} in {'every run' if len(own) == len(runs) > 1 else title}")
    for run in runs.values():
        for name in channels_beyond(run, names):
            bads.setdefault(name, f"missing in {list(runs)[-1]}")
    usable = [name for name in names if name not in bads]
    if not usable:
        reasons = "; ".join(sorted(set(bads.values()))[:3]) or "the runs have none"
        raise SessionkitError(f"No EEG channel is usable in all runs ({reasons}). {remedy}")
    return usable, bads


def channel_faults(run: Recording, names: Sequence[str]) -> dict[str, str]:
    """Those of the named channels that cannot be trained on in this run, each with a word for why."""
    verdicts, found = bad_channels(run), find_channels(names, run.channels)
    faults = (MISSING if at is None else _declared_fault(run.layout, at) or verdicts.get(at) for at in found)
    return {name: fault for name, fault in zip(names, faults, strict=True) if fault}


def channels_beyond(run: Recording, names: Sequence[str]) -> list[str]:
    """The run's EEG channels that are not among these."""
    own = [run.channels[index] for index in run.layout.of_kind("eeg")]
    return [name for name, index in zip(own, find_channels(own, names), strict=True) if index is None]


def _is_sound_now(faults: Mapping[str, str], titles: Sequence[str], pipeline: Pipeline) -> bool:
    """One that failed in the last run may be back, and a decoder that re-centres can do without it until then.

    What the user or the source declared bad stays out.
    """
    may_be_back = pipeline.adaptation.recentre and 2 * len(faults) <= len(titles)
    return DECLARED_BAD not in faults.values() and (titles[-1] not in faults or may_be_back)


def _declared_fault(layout: Layout, index: int) -> str:
    return DECLARED_BAD if layout.names[index] in layout.bads else "no EEG" * (layout.kinds[index] != "eeg")


def bad_channel_notes(bads: Mapping[str, str], fill_in: bool = False) -> list[str]:
    """A sentence for each reason in the second result of `usable_channels`."""
    return [
        f"Channels set aside, {reason}: {', '.join(name for name, why in bads.items() if why == reason)}."
        + f" Only the channels {'of the last run' if fill_in else 'common to all runs'} are used."
        * reason.startswith("missing")
        for reason in dict.fromkeys(bads.values())
    ]


def check_one_rate(rates_hz: Mapping[str, float], remedy: str) -> None:
    """Refuse runs, given by name, whose rate is not that of the last."""
    for name, rate_hz in rates_hz.items():
        last, last_hz = next(reversed(list(rates_hz.items())))
        if not same_rate(rate_hz, last_hz):
            raise SessionkitError(f"{name} has {rate_hz:g} Hz, but {last} has {last_hz:g} Hz. {remedy}")


def same_rate(one_hz: float, other_hz: float) -> bool:
    """Within half of what a model tolerates, so that it fits any two of its runs."""
    return abs(one_hz / other_hz - 1) <= RATE_TOLERANCE / 2
