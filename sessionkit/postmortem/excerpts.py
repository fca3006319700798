"""Some seconds of the EEG around a finding's onset, as its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.postmortem.findings import Finding
from sessionkit.recording import Recording
from sessionkit.spectra import LARGEST_UV, bridged

_SHOWN_KINDS = ("bad-channel", "gain", "line-noise", "shift", "lost-separation", "gap")
_SHOWN_S, _APART_S, _SLOW_APART_S = 4.0, 1.0, 15.0
"""Each of the two stretches is so long, and so far from the onset. A shift is shown at its middle."""
_MOST_NAMED, _ROWS = 4, 6
_COMPARED = ("C3", "Cz", "C4")


@dataclass(frozen=True, eq=False)
class Excerpt:
    finding: Finding
    names: tuple[str, ...]
    """The finding's channels, then others to compare them with."""
    stretches: list[tuple[float, np.ndarray]]
    """Before and after the onset, each as its time and its samples × channels in µV, without slow drift."""
    rate_hz: float


def excerpts_of(recording: Recording, findings: Sequence[Finding], checked: Sequence[str]) -> list[Excerpt]:
    """`checked` are the channels that may be shown for comparison."""
    usual = [checked[index] for index in find_channels(_COMPARED, checked) if index is not None]
    spread = (
        [checked[index] for index in np.unique(np.linspace(0, len(checked) - 1, _ROWS).astype(int))]
        if checked
        else []
    )
    excerpts = []
    for finding in (finding for finding in findings if finding.kind in _SHOWN_KINDS):
        names = list(dict.fromkeys([*finding.channels[:_MOST_NAMED], *usual, *spread]))[:_ROWS]
        columns = [index for index in find_channels(names, recording.channels) if index is not None]
        stretches = (
            [(time_s, _cut(recording, columns, time_s)) for time_s in _times_s(recording, finding)]
            if columns
            else []
        )
        if stretches:
            excerpts.append(
                Excerpt(finding, tuple(recording.channels[at] for at in columns), stretches, recording.rate)
            )
    return excerpts


def _times_s(recording: Recording, finding: Finding) -> list[float]:
    """What was there from the start has no before, so it is shown beside its end, or a later time."""
    last_s, onset_s = recording.length / recording.rate - _SHOWN_S, finding.onset_s
    gradual = finding.kind in ("shift", "lost-separation")
    apart_s, middle_s = _SLOW_APART_S if gradual else _APART_S, (onset_s + (finding.end_s or last_s)) / 2
    if finding.kind == "gap":
        times_s = [onset_s - _SHOWN_S, onset_s]
    elif onset_s > _SHOWN_S:
        times_s = [onset_s - apart_s - _SHOWN_S, max(middle_s, onset_s) if gradual else onset_s + apart_s]
    else:
        times_s = [onset_s + _APART_S, finding.end_s + apart_s if finding.end_s else last_s / 2]
    return list(dict.fromkeys(float(np.clip(time_s, 0, last_s)) for time_s in times_s)) if last_s > 0 else []


def _cut(recording: Recording, columns: list[int], time_s: float) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    first = round(time_s * recording.rate)
    values = recording.samples[first : first + round(_SHOWN_S * recording.rate), columns].astype(float)
    known = np.abs(values) < LARGEST_UV
    whole = np.column_stack([bridged(*pair) for pair in zip(values.T, known.T, strict=True)])
    drift = uniform_filter1d(whole, max(1, round(recording.rate)), axis=0, mode="reflect")
    return np.where(known, whole - drift, np.nan).astype(np.float32)
