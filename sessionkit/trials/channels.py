"""Whether the trials of several runs can be joined: at what rate, and on which channels."""

from collections import Counter
from collections.abc import Mapping

from sessionkit.channels import Layout, find_channels
from sessionkit.decoding.model import RATE_TOLERANCE
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError
from sessionkit.quality import bad_channels
from sessionkit.recording import Recording


def usable_channels(
    runs: Mapping[str, Recording], pipeline: Pipeline, remedy: str
) -> tuple[list[str], dict[str, str]]:
    """The last run's EEG channels that are sound in all runs, and the reason why each other one is not."""
    newest = list(runs.values())[-1].layout
    names = [newest.names[index] for index in newest.of_kind("eeg")]
    bads: dict[str, str] = {}
    for name, index in zip(pipeline.signal.drop, find_channels(pipeline.signal.drop, names), strict=True):
        if index is None:
            raise SessionkitError(f"There is no EEG channel {name!r} to drop. There are: {', '.join(names)}.")
        bads[names[index]] = "dropped by a setting"
    faulty_runs: Counter[str] = Counter()
    for run_name, run in runs.items():
        verdicts = bad_channels(run)
        for name, index in zip(names, find_channels(names, run.channels), strict=True):
            fault = "missing" if index is None else verdicts.get(index) or _declared_fault(run.layout, index)
            if fault:
                faulty_runs[name] += 1
                bads.setdefault(name, f"{fault} in {run_name}")
                if faulty_runs[name] == len(runs) > 1:
                    bads[name] = f"{fault} in every run"
        lacking = [run.channels[i] for i in run.layout.of_kind("eeg")]
        for name, index in zip(lacking, find_channels(lacking, names), strict=True):
            if index is None:
                bads.setdefault(name, f"missing in {list(runs)[-1]}")
    usable = [name for name in names if name not in bads]
    if not usable:
        reasons = "; ".join(sorted(set(bads.values()))[:3]) or "the runs have none"
        raise SessionkitError(f"No EEG channel is usable in all runs ({reasons}). {remedy}")
    return usable, bads


def _declared_fault(layout: Layout, index: int) -> str:
    return "declared bad" if layout.names[index] in layout.bads else "no EEG" * (layout.kinds[index] != "eeg")


def bad_channel_notes(bads: Mapping[str, str]) -> list[str]:
    """A sentence for each reason in the second result of `usable_channels`."""
    return [
        f"Channels set aside, {reason}: {', '.join(name for name, why in bads.items() if why == reason)}."
        + " Only the channels common to all runs are used." * reason.startswith("missing")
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
