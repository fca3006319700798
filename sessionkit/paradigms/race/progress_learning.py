"""The part of `report progress` that asks whether the pilot's EEG tells the classes apart better than before."""

from collections.abc import Iterator, Sequence

from sessionkit.decoding.kinds import DISCRETE
from sessionkit.evaluation.distinctiveness import BAND_HZ
from sessionkit.evaluation.learning import LearningSeries, SessionLearning
from sessionkit.montage import laplacian_notes
from sessionkit.paradigms.race.progress_figures import distinctiveness_figure, fisher_figures
from sessionkit.paradigms.race.progress_sessions import p_value_text
from sessionkit.reports.page import Bullets, PageBlock, Section, Table
from sessionkit.storage.model_choice import KIND_NAMES
from sessionkit.times import counted, first_few, table

_TITLE = "Is the pilot learning?"
_DISTANCE_CAPTION = (
    "Class distinctiveness: the distance between the classes over their spread. Few trials raise the measured "
    "value, so compare sessions by the corrected one. Shuffled labels pass their limit once in twenty."
)
_FISHER_CAPTION = (
    "The highest Fisher score of each map. Few trials raise it too, so read it beside its limit."
)


def learning_lines(learning: Sequence[LearningSeries], left_out: Sequence[str]) -> Iterator[str]:
    for series in learning:
        yield f"{_title(series)} {_verdict(series)}"
        for caption, rows in _tables(series):
            yield from (caption, *table(rows))
        yield from _notes(series, learning)
    yield from left_out


def learning_sections(learning: Sequence[LearningSeries], left_out: Sequence[str]) -> Iterator[Section]:
    for series in learning:
        distances, peaks = (Table(header, rows, caption) for caption, (header, *rows) in _tables(series))
        blocks: list[PageBlock] = [distinctiveness_figure(series), distances, *fisher_figures(series), peaks]
        yield Section(_title(series), [_verdict(series), *blocks, Bullets(list(_notes(series, learning)))])
    if left_out:
        yield Section("Sessions without a measure of learning", [Bullets(left_out)])


def learning_json(learning: Sequence[LearningSeries], left_out: Sequence[str]) -> dict[str, object]:
    series = [
        {
            "simulated": one.simulated,
            "kind": KIND_NAMES[one.kind],
            "channels": one.channels,
            "laplacian": list(one.laplacians),
            "frequencies_hz": one.frequencies_hz,
            "window_s": one.window_s,
            "trend": one.trend and one.trend.direction,
            "p_value": one.trend and one.trend.p_value,
            "sessions": [_session_json(each) for each in one.sessions],
        }
        for one in learning
    ]
    return {"series": series, "notes": [*(note for one in learning for note in one.notes), *left_out]}


def _session_json(each: SessionLearning) -> dict[str, object]:
    distance = ("measured", "shuffled", "shuffled_limit", "corrected", "interval")
    return {
        "session": each.session,
        "trials": each.trials,
        "distinctiveness": {key: getattr(each.distinctiveness, key) for key in distance},
        "fisher": {
            "scores": each.fisher.scores.round(3),
            "shuffled_limit": each.fisher.shuffled_limit,
            "interval": each.fisher.interval,
        },
    }


def _title(series: LearningSeries) -> str:
    words = [first_few(series.classes), *["simulated pilot"] * series.simulated]
    return f"{_TITLE} ({'; '.join(words + [KIND_NAMES[series.kind]] * (series.kind != DISCRETE))})"


def _verdict(series: LearningSeries) -> str:
    distances, count = [each.distinctiveness for each in series.sessions], len(series.sessions)
    above = sum(each.measured > each.shuffled_limit for each in distances)
    apart = (
        f"The classes lie further apart than with shuffled labels in {above} of {counted(count, 'session')}."
    )
    if series.trend is None:
        return f"{apart} A trend needs three sessions."
    change = {"rising": "grew", "falling": "fell", None: "shows no clear trend"}[series.trend.direction]
    return f"{apart} Their distinctiveness {change} over the sessions ({p_value_text(series.trend.p_value)})."


def _tables(series: LearningSeries) -> list[tuple[str, list[tuple[str, ...]]]]:
    """Each with its caption, and its header as the first row."""
    distances: list[tuple[str, ...]] = [
        ("Session", "Trials", "Corrected (95% interval)", "Measured", "Shuffled", "Shuffled limit")
    ]
    peaks: list[tuple[str, ...]] = [
        ("Session", "Highest score (95% interval)", "Shuffled limit", "Where", "Cells over the limit")
    ]
    for each in series.sessions:
        own, fisher = each.distinctiveness, each.fisher
        values = (f"{value:.2f}" for value in (own.measured, own.shuffled, own.shuffled_limit))
        distances.append(
            (each.session, str(sum(each.trials.values())), _cell(own.corrected, own.interval), *values)
        )
        channel, frequency = fisher.peak
        peaks.append(
            (
                each.session,
                _cell(fisher.scores.max(), fisher.interval),
                f"{fisher.shuffled_limit:.2f}",
                f"{series.channels[channel]}, {series.frequencies_hz[frequency]:g} Hz",
                str((fisher.scores > fisher.shuffled_limit).sum()),
            )
        )
    return [(_DISTANCE_CAPTION, distances), (_FISHER_CAPTION, peaks)]


def _cell(value: float, interval: tuple[float, float]) -> str:
    return "{:.2f} ({:.2f}–{:.2f})".format(value, *interval)


def _notes(series: LearningSeries, learning: Sequence[LearningSeries]) -> Iterator[str]:
    (first_s, end_s), channels = series.window_s, counted(len(series.channels), "channel")
    yield f"Both measures read {first_s:g} to {end_s:g} s after the cue on {channels}."
    yield "The distinctiveness is that of {:g} to {:g} Hz.".format(*BAND_HZ)
    yield _derivation(series)
    if len(series.classes) > 2:
        yield "Each Fisher score is the mean over all pairs of classes."
    if series is not learning[0]:
        yield "These sessions are shown apart, because their task or most of their channels differ from the latest."
    yield from series.notes


def _derivation(series: LearningSeries) -> str:
    if not series.laplacians:
        return "The maps show the plain channels, as none has known neighbours enough for a Laplacian."
    plain = [site for site in series.channels if site not in series.laplacians]
    partial = [site for site, own in series.laplacians.items() if laplacian_notes({site: own}, ())]
    return (
        "The maps show each channel's Laplacian."
        + f" These lack a neighbour on one side: {first_few(partial, 16)}." * bool(partial)
        + f" These have too few neighbours, and are shown plain: {first_few(plain, 16)}." * bool(plain)
    )
