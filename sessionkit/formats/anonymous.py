"""A recording without what tells whose it is, and where and when it was made."""

import platform
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from sessionkit.entries import Action, Event, Marker
from sessionkit.errors import warn
from sessionkit.formats.private_words import PrivateWords, is_ordinary
from sessionkit.recording import About, Recording
from sessionkit.storage.workspace import FIRST_PILOT
from sessionkit.times import start_time

_OF_A_CLASS = re.compile(r"((?:mean )?p )(.+)")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AnonymousRecording(Recording):
    """It knows the words that were taken out, so that its files can be searched for them."""

    private: PrivateWords
    labels: Mapping[str, str]
    """The new text of each marker and class."""


def anonymized(
    recording: Recording, source: Path, pilot: str = "", classes: Iterable[str] = ()
) -> AnonymousRecording:
    """Without notes, and with an X for each private word.

    `pilot` is a further name of its pilot, and `classes` are those of its model.
    """
    about, layout = recording.about, recording.layout
    private = _private_words(about, source, pilot)
    events = [event for event in recording.events if not is_remark(event) and not isinstance(event, Action)]
    codes = about.protocol.get("codes", {})
    classes = [*about.protocol.get("classes", ()), *codes, *classes]
    texts = {event.label for event in events if isinstance(event, Marker)}
    labels = _distinct([*classes, *sorted(texts)], private.replaced)
    raw_texts = {event.raw for event in events if isinstance(event, Marker)}
    raws = {text: private.replaced(text) for text in raw_texts}

    def channel(name: str) -> str:
        found = _OF_A_CLASS.fullmatch(name)
        return found[1] + labels[found[2]] if found and found[2] in labels else private.replaced(name)

    names = _distinct(layout.names, channel)
    protocol: dict[str, object] = {"codes": {labels[label]: code for label, code in codes.items()}}
    if name := about.protocol.get("name"):
        protocol["name"] = private.replaced(name)
    return AnonymousRecording(
        recording.samples,
        replace(
            layout,
            names=tuple(names.values()),
            bads=tuple(names[name] for name in layout.bads),
            units=tuple(map(private.replaced, layout.units)),
        ),
        tuple(
            replace(e, label=labels[e.label], raw=raws[e.raw]) if isinstance(e, Marker) else e for e in events
        ),
        About(private.replaced(about.kind), simulated=about.simulated, protocol=protocol),
        private=private,
        labels=labels,
    )


def _private_words(about: About, source: Path, pilot: str) -> PrivateWords:
    people, sessions = {about.pilot, pilot, about.details.get("sealed_for", "")}, {about.session}
    folder = source.resolve().parent
    if about.pilot and start_time(folder.name[:10]):  # Its folders may have been renamed since.
        people.add(folder.parent.name)
        sessions.add(folder.name)
    for name in {about.pilot, pilot} - {FIRST_PILOT}:
        if is_ordinary(name):
            warn(
                f"The pilot's name, {name}, is also an ordinary word in a run, so it stays where markers have it."
            )
    hosts = {platform.node(), *re.findall(r"(?:<hostname>|'host(?:name)?': ')([^<']+)", repr(about.details))}
    times = [start_time(text[:10]) for text in (about.started, *sessions)]
    return PrivateWords(
        people,
        {*sessions, *hosts, *(host.split(".")[0] for host in hosts)},
        {time.date() for time in times if time},
    )


def is_remark(event: Event) -> bool:
    """Whether somebody typed it freely."""
    if isinstance(event, Marker):
        return not event.cue and event.label.startswith(("note: ", "Comment/"))
    return isinstance(event, Action) and event.name == "note"


def _distinct(texts: Iterable[str], change: Callable[[str], str]) -> dict[str, str]:
    """Each text after `change`, with a number where it would be taken for another."""
    changed = {text: change(text) for text in texts}
    taken = {text.casefold() for text, new in changed.items() if new == text}
    numbers = Counter[str]()
    for text, new in changed.items():
        if new != text:
            while changed[text].casefold() in taken:
                numbers[new] += 1
                changed[text] = f"{new}#{numbers[new] + 1}"
            taken.add(changed[text].casefold())
    return changed
