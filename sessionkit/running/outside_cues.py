"""Which of the markers that come from outside during a run are cues: none, or those of one source."""

from collections import Counter
from collections.abc import Collection

from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.labels import as_plain, is_echo
from sessionkit.times import first_few

_FIRST_WARNING_S, _REMINDER_S = 8.0, 60.0
_PLACING_S = 6.0
"""A marker may come so long after the moment that it marks."""


class OutsideCues:
    """With `own_cues` the protocol shows the cues. Otherwise the first source that gives one has them for the run.

    `chosen` are the sources that the user has named, and `labelled` says whether the user has named classes.
    """

    def __init__(
        self, rate_hz: float, own_cues: bool = False, chosen: Collection[str] = (), labelled: bool = False
    ) -> None:
        self._rate_hz, self._own_cues, self._chosen, self._labelled = rate_hz, own_cues, chosen, labelled
        self._cues: list[Marker] = []
        self._rivals: list[Marker] = []
        """Cues of other sources that are not yet known to repeat one of ours."""
        self._texts: Counter[str] = Counter()
        self._warn_at_s = _FIRST_WARNING_S
        self._told: set[str] = set()
        self.trouble: list[str] = []

    def admit(self, marker: Marker) -> tuple[Marker, bool]:
        """The marker as it is to be logged, and whether the paradigm may act on it."""
        allowed = not self._own_cues and (marker.source in self._chosen or not self._chosen)
        if allowed and len(self._texts) < 1000:
            self._texts[marker.label[:30]] += 1
        if allowed and (not self._cues or self._cues[0].source == marker.source):
            self._cues += [marker] * marker.cue
            return marker, True
        if marker.cue and allowed:
            self._rivals.append(marker)
        elif marker.cue and self._own_cues and marker.source not in self._told:
            self._told.add(marker.source)
            warn(
                f"This run shows its own cues, so the markers from {marker.source} are kept, but start no trial."
            )
        return as_plain(marker), False

    def review(self, count: int, at_the_end: bool = False) -> None:
        """Warns of what has become clear by this sample."""
        while self._rivals and (at_the_end or count - self._rivals[0].sample > _PLACING_S * self._rate_hz):
            rival, own = self._rivals.pop(0), self._cues[0].source
            # At the very end, the twin of a cue may still have been on its way.
            unsure = at_the_end and count - rival.sample < self._rate_hz / 2
            if not (
                unsure
                or rival.source in self._told
                or any(is_echo(rival, cue, self._rate_hz) for cue in self._cues)
            ):
                self._told.add(rival.source)
                self.trouble.append(
                    f"{own!r} and {rival.source!r} give different cues. Those of {own!r} came first, "
                    "and are the run's. Choose with --markers NAME, which also works at an import of this run."
                )
                warn(self.trouble[-1])
        time_s = count / self._rate_hz
        lacking = not self._cues if self._labelled else bool(self._chosen) and not self._texts
        if lacking and not self._own_cues and (at_the_end or time_s >= self._warn_at_s):
            self._warn_at_s = time_s + _REMINDER_S
            listed = first_few([text for text, _ in self._texts.most_common()])
            advice = (
                f"The markers so far are {listed}. Check --label."
                if listed
                else "No marker has come. Check its program."
            )
            warn(f"NO CUES in {time_s:.0f} s. {advice}")
