"""What BioSig's `sload` gives, as in set IIIa of the BCI competitions: a signal, and a header with its trials."""

from dataclasses import replace

from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.formats.common.codes import REJECTED
from sessionkit.formats.common.raw_file import RawFile, ReadOptions
from sessionkit.formats.matlab.arrays import continuous, signal_name
from sessionkit.formats.matlab.bnci import cue_delay_s, trial_markers
from sessionkit.formats.matlab.variables import Variables, markers_at, number_text, numbers
from sessionkit.labels import CUE_CODES


def read_biosig(variables: Variables, options: ReadOptions) -> RawFile | None:
    """None for any other file, or if `--markers` names something other than the classes of its trials."""
    headers = [name.removesuffix(".TRIG") for name in variables if name.endswith(".TRIG")]
    if len(headers) != 1 or f"{headers[0]}.Classlabel" not in variables:
        return None
    (header,), asked = headers, variables.called(options.markers)
    starts, source = numbers(variables[f"{header}.TRIG"]), asked or f"{header}.Classlabel"
    if asked == f"{header}.TRIG":
        raise variables.refusal(f"has positions in {asked}, not classes", "Leave out --markers.")
    is_other = options.markers and not asked and cue_delay_s(options) is None
    if is_other or not len(starts) or len(numbers(variables[source])) != len(starts):
        return None
    if variables[signal := signal_name(variables, options)].ndim == 3:
        return None
    found, flags = (
        continuous(variables, signal, options),
        numbers(variables.get(f"{header}.ArtifactSelection")),
    )
    if not options.markers and (markers := _events(variables, header)):
        spoiled = starts[: len(flags)][flags[: len(starts)] > 0]
        more = markers_at(spoiled, [str(REJECTED)] * len(spoiled), {}, markers[0].source, variables.origin)
        markers = list(dict.fromkeys([*markers, *more]))
    else:
        run = {"X": found.stored, "trial": starts, "y": variables[source], "artifacts": flags}
        markers = trial_markers(run, found.rate_hz, options, variables.origin, source)
        if cue_delay_s(options) is None:
            warn(
                f"{variables.origin}: {header}.TRIG says when each trial starts, and the cue is taken to be there. "
                "If it came later, say so. For set IIIa, where it comes after 3 s, give --markers trial+3."
            )
    return replace(found, format="MATLAB (BioSig)", events=[*found.events, *markers])


def _events(variables: Variables, header: str) -> list[Marker]:
    """The table of events, if it has cues. They stand at their true time."""
    source = f"{header}.EVENT.TYP"
    positions, codes = numbers(variables.get(f"{header}.EVENT.POS")), numbers(variables.get(source))
    labels = list(map(number_text, codes))
    if len(positions) != len(codes) or not set(labels) & set(map(str, CUE_CODES.values())):
        return []
    return markers_at(positions, labels, {}, source, variables.origin)
