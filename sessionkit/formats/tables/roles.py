"""What each column of a plain table is: signal, time, counter, class or marker."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.channels import guess_kind, is_site
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.columns import chosen_columns
from sessionkit.formats.common.raw_file import Channel, ReadOptions
from sessionkit.formats.meaning.signal_shapes import odd_shapes
from sessionkit.formats.tables.cells import as_text, number
from sessionkit.formats.tables.head import CLOCK, EMPTY, NUMBER, TEXT, TableHead, no_table
from sessionkit.formats.tables.shapes import check_upright
from sessionkit.formats.tables.time_columns import best_clock, is_a_clock, keeps_time
from sessionkit.labels import TASKS
from sessionkit.times import counted, first_few
from sessionkit.units import microvolts_per

PLAIN = "text table"
_TIME = re.compile(
    r".*time.*|(t|ts|zeit|tiempo|tempo|temps|elapsed|unix)( .*)?"
    r"|(lsl )?(clock|stamps?|ts)|(milli)?sec(ond)?s?|m?s|millis|date"
)
_COUNTER = re.compile(
    r"(eeg )?((sample|packet|package|frame|seq) ?(s|index|idx|id|num|number|no|nr|count(er)?)?|counter)"
)
_INDEX = re.compile(r"unnamed 0( \d)?|index|idx|row|n|nr|no|")
_CLASS = re.compile(
    r"(.* )?(labels?|class(es)?|targets?|conditions?|task|cues?|klasse|clase|classe)( (id|name))?|y"
)
_MARKER = re.compile(r"(.* )?(markers?|events?|annotations?|stimulus)( (id|code|name|type|value))?")
_TRIAL = re.compile(r"(trial|epoch) ?(id|index|idx|num|number|no|nr)?")
_NUMBERED = " ?(id|index|idx|name|num|number|no|nr)?"
PERSON = re.compile(f"(subject|subj|sub|participant|patient|person|pilot|user){_NUMBERED}")
_RUN = re.compile(f"{PERSON.pattern}|(session|run|block|file){_NUMBERED}")
_UNUSED = re.compile("other|not used")
_RATE_NAME = r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|srate|sfreq|fs)"
_RATE = re.compile(
    rf"\b{_RATE_NAME}\b[^\w.]*(?:hz\W*)?([0-9]+(?:\.[0-9]+|,[0-9]{{1,2}}(?= ?k?hz))?)(?![0-9]|,[0-9]{{3}}) ?(k?)"
)
_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:[(\[](\S+)[)\]]|[_ /]([uµμmn]V|uv))")


@dataclass(frozen=True)
class Roles:
    """The columns by their indices."""

    format: str
    signal: Mapping[int, Channel]
    rate_hz: float | None = None
    """As the file declares it."""
    board_rates_hz: Sequence[float] = ()
    """The rates that its amplifier can have, the usual one first."""
    time: int | None = None
    counter: int | None = None
    trial: int | None = None
    runs: Sequence[int] = ()
    """They name the run, the session or the person."""
    validity: int | None = None
    """It is 0 where the amplifier's program has no true sample."""
    classes: Sequence[int] = ()
    markers: Sequence[int] = ()
    events: Sequence[int] = ()
    """OpenViBE's codes, dates and durations."""
    guesses: Sequence[str] = ()
    """What to tell the user of the choice of the signal's columns."""


def words(name: str) -> str:
    """`SampleIndex`, `sample_index` and `Sample Index` agree."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold()))


def channel_of(head: TableHead, column: int) -> Channel:
    name = head.names[column]
    if (found := _WITH_UNIT.fullmatch(name[:200])) and microvolts_per(unit := found[2] or found[3]):
        return Channel(found[1], unit)
    return Channel(name, head.units[column].strip("-–"))


def plain_roles(head: TableHead) -> Roles:
    """`signal` is empty where the table does not tell it."""
    if not any(head.names):
        return _without_names(head)
    keys = [words(name) for name in head.names]

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [column for column, key in enumerate(keys) if pattern.fullmatch(key)]

    times = [c for c in range(len(keys)) if c in named(_TIME) or head.types[c] == CLOCK]
    index = [c for c in named(_INDEX) if counts_up(head.values(c))]
    counters = [c for c in named(_COUNTER) if head.types[c] == NUMBER] + index
    rates = named(re.compile(f"{_RATE_NAME}( hz)?"))
    classes = [c for c in named(_CLASS) if keys[c] != "y" or "x" not in keys]
    classes += [c for c, type_ in enumerate(head.types) if type_ == TEXT and _names_tasks(head, c)]
    markers = named(_MARKER) + [c for c, name in enumerate(head.names) if guess_kind(name) == "trigger"]
    restless = {
        c for c in (*classes, *markers) if len(np.unique(head.values(c))) > max(20, len(head.rows) / 3)
    }
    classes, markers = ([c for c in columns if c not in restless] for columns in (classes, markers))
    known = {*times, *counters, *rates, *classes, *markers, *named(_TRIAL), *named(_RUN), *named(_UNUSED)}
    rest = [c for c in range(len(keys)) if c not in known and (keys[c] or head.types[c] != EMPTY)]
    signal = [
        c
        for c in rest
        if keys[c] and c not in restless and (head.types[c] == NUMBER or is_site(head.names[c]))
    ]
    ramps = [c for c in signal if _is_a_time_by_its_values(head, c)]
    signal, time = [c for c in signal if c not in ramps], best_clock(head, times)
    time = best_clock(head, ramps) if time is None else time
    left_out = [c for c in rest if c not in (*signal, *ramps)] + (times if time is None else [])
    unread = first_few([head.title_of(c) for c in left_out])
    guesses = [
        f"these columns are left out: {unread}. If one holds the cues, give it with --markers."
    ] * bool(unread)
    guesses += [
        f"column {head.names[c]} rises like a clock, so it is taken for times. If it is a channel, give --columns."
        for c in ramps
    ]
    return Roles(
        PLAIN,
        {column: channel_of(head, column) for column in signal},
        _declared_rate(head, rates),
        time=time,
        counter=next(iter(counters), None),
        trial=next(iter(named(_TRIAL)), None),
        # A block may also be the few samples that arrive together.
        runs=[c for c in named(_RUN) if len(set(head.cells(c))) <= 4],
        classes=sorted(set(classes) - set(markers)),
        markers=sorted(set(markers) - set(times)),
        guesses=guesses,
    )


def as_asked(roles: Roles, head: TableHead, options: ReadOptions) -> Roles:
    """With `--columns` and `--markers`. The latter may also name a source of markers outside the table."""
    origin, signal = head.path.name, dict(roles.signal)
    if options.columns:
        short = {channel_of(head, c).name.casefold(): name for c, name in enumerate(head.names)}
        chosen = chosen_columns(
            [short.get(item.casefold(), item) for item in options.columns], head.names, origin
        )
        if wrong := [c for c in chosen if head.types[c] in (TEXT, CLOCK)]:
            raise SessionkitError(
                f"--columns: column {wrong[0] + 1} of {origin} holds no numbers. Leave it out."
            )
        signal = {column: signal.get(column) or channel_of(head, column) for column in chosen}
        roles = replace(roles, guesses=[])
    marking = marking_column(head, options.markers)
    if marking is not None and marking not in (*roles.markers, *roles.classes, *roles.events):
        guesses = [guess for guess in roles.guesses if "--markers" not in guess]
        roles = replace(roles, classes=[*roles.classes, marking], guesses=guesses)
    signal = {column: channel for column, channel in signal.items() if column != marking}
    if not signal:
        raise _needs_columns(head, roles, options)
    time, counter = (None if column == marking else column for column in (roles.time, roles.counter))
    if time in signal and _is_a_time_by_its_values(head, time):
        time = None
    numbers = {*signal, time, counter}
    return replace(
        roles,
        signal=signal,
        time=time,
        counter=counter,
        validity=None if roles.validity in numbers else roles.validity,
        trial=None if roles.trial in numbers else roles.trial,
        runs=[column for column in roles.runs if column not in (*numbers, marking)],
        classes=[column for column in roles.classes if column not in numbers],
        markers=[column for column in roles.markers if column not in numbers],
        events=[] if numbers & set(roles.events) else roles.events,
    )


def marking_column(head: TableHead, asked: str | None) -> int | None:
    if not (asked := (asked or "").strip()):
        return None
    is_column = asked.isdecimal() or asked.casefold() in (name.casefold() for name in head.names)
    try:
        return chosen_columns([asked], head.names, head.path.name)[0] if is_column else None
    except SessionkitError as error:
        raise SessionkitError(str(error).replace("--columns", "--markers")) from None


def counts_up(values: np.ndarray) -> bool:
    """Whether they are whole numbers that mostly rise by 1 or 2, if they change."""
    steps = np.diff(values)
    steps = steps[steps != 0]
    is_whole = bool((values == np.rint(values)).all())
    return is_whole and len(steps) > len(values) / 3 and max(np.mean(steps == 1), np.mean(steps == 2)) > 0.7


def _without_names(head: TableHead) -> Roles:
    """All numbers are taken for the signal only if all look like one."""
    numeric = [column for column, type_ in enumerate(head.types) if type_ in (NUMBER, CLOCK)]
    counters = [column for column in numeric if counts_up(head.values(column))]
    times = [column for column in numeric if column not in counters and is_a_clock(head.values(column))]
    ramps = [column for column in numeric if column not in counters and keeps_time(head.values(column))]
    times = times or ramps * (len(ramps) == 1)
    first = ([number(row[c], head.decimal) for c in numeric] for row in head.rows)
    is_plain = len(head.rows) > len(numeric) and not (
        counters or times or odd_shapes(np.array([*first], float), 1.0)
    )
    guess = (
        f"its columns have no names, so all that hold numbers ({len(numeric)}) are taken for the signal. "
        "To choose others, give --columns."
    )
    return Roles(
        PLAIN,
        {column: channel_of(head, column) for column in numeric} if is_plain else {},
        _declared_rate(head, []),
        time=best_clock(head, times),
        counter=next(iter(counters), None),
        classes=[column for column, type_ in enumerate(head.types) if type_ in (TEXT, EMPTY)],
        guesses=[guess],
    )


def _is_a_time_by_its_values(head: TableHead, column: int) -> bool:
    """An electrode may drift as evenly, so the name must not be a channel's, such as `Cz` or `ch1`."""
    name, values = head.names[column], head.values(column)
    if (
        not name
        or _TIME.fullmatch(words(name))
        or is_site(name)
        or re.search(r"\d|eeg|exg|v\W?$", name.casefold())
    ):
        return False
    return keeps_time(values) and not counts_up(values)


def _names_tasks(head: TableHead, column: int) -> bool:
    return any(as_text(cell).casefold() in TASKS for cell in set(head.cells(column)))


def _declared_rate(head: TableHead, columns: Sequence[int]) -> float | None:
    """In a title such as `Sample Rate = 250 Hz`, or in a column of its own as in older files of OpenViBE."""
    titles = (_RATE.search(title.casefold()) for title in head.titles)
    rates = [float(found[1].replace(",", ".")) * (1000 if found[2] else 1) for found in titles if found]
    rates += [float(rate) for column in columns for rate in head.values(column)[:1]]
    return next((rate for rate in rates if rate > 0), None)


def _needs_columns(head: TableHead, roles: Roles, options: ReadOptions) -> SessionkitError:
    origin = head.path.name
    if any(head.names):
        return no_table(
            origin, f"none of its columns ({first_few([n for n in head.names if n])}) is a channel"
        )
    if head.path.stat().st_size < 2 * sum(len(cell) + 1 for row in head.rows for cell in row):
        check_upright(head, len(head.rows))
    rate = "" if options.rate_hz or roles.rate_hz else " Give its samples per second too, such as --rate 250."
    return SessionkitError(
        f"{origin} has {counted(head.width, 'column')} without names, and it is not clear which are the signal. "
        "Give them with --columns, counted from 1, such as --columns 2-9. "
        f"If one holds the cues, give it with --markers.{rate}"
    )
