"""The console's page, as lines of styled text that fit a terminal of a given size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from rich.text import Text

from sessionkit.decoding.decisions import GUARD, MODES, QUALITIES, Rule, in_words
from sessionkit.display import phrases
from sessionkit.display.keys import Keys
from sessionkit.display.notices import Notice
from sessionkit.errors import printable
from sessionkit.quality import ADVICE
from sessionkit.running.views import Status
from sessionkit.times import clock, counted

_LOUD, _CAUTION, _QUIET = "bold bright_white on red", "bold black on yellow", "bright_black"
_MARKS = {"ok": ("·", "green"), "flat": ("F", _LOUD), "railed": ("R", _LOUD)}
_MARKS |= {"weak": ("W", _CAUTION), "noisy": ("N", _CAUTION), "hum": ("H", _CAUTION)}
_LABEL = 10
_HALF_AXIS = 7
_MOST_CLASSES = 8
_CAUTION_S = 30
_WIDEST = 120
_LOUD_FOR_S = 15.0


@dataclass(frozen=True)
class Extras:
    """What the console knows beside the status."""

    keys: Keys | None = None
    """None where there is no keyboard."""
    verdicts: dict[str, str] = field(default_factory=dict)
    notices: Sequence[Notice] = ()
    last_action: str = ""
    last_block: str = ""


def page(status: Status, extras: Extras, columns: int, rows: int) -> list[Text]:
    """Exactly `rows` lines of `columns` cells. Where they are too few, blank lines go, then old warnings."""
    width = min(columns, _WIDEST)
    head = [_title(status, width), _progress(status, width), *_alarms(status, width)]
    body = [
        _game(status) + _steering(status, width),
        _classes(status, extras, width),
        _hybrid(status, extras),
        _decoder(status, extras, width) + _signal(status, extras, width),
    ]
    foot = _keys(status, extras, width)
    sections = [section for section in body if section]
    spare = rows - len(head) - sum(map(len, sections)) - len(foot)
    warnings = _warnings(status, extras.notices, width, max(1, spare if spare < 7 else spare - 4))
    spare -= len(warnings)
    lines = head
    for section in sections:
        lines += [Text()] * (spare > 0) + section
        spare -= 1
    lines = lines[: max(1, rows - len(warnings) - len(foot))] + [Text()] * (spare > 0) + warnings
    lines += [Text()] * (rows - len(lines) - len(foot)) + foot
    return [_fitted(line, columns) for line in lines[:rows]]


def _fitted(line: Text, width: int) -> Text:
    line = line.copy()
    line.truncate(width, overflow="ellipsis", pad=True)
    return line


def _row(label: str, *parts: str | Text | tuple[str, str]) -> Text:
    return Text.assemble((label.ljust(_LABEL), "bold"), *parts)


def _bar(share: float, width: int, style: str, mark: float | None = None) -> Text:
    filled = round(min(max(share, 0.0), 1.0) * width) if math.isfinite(share) else 0
    bar = Text.assemble(("━" * filled, style), ("─" * (width - filled), _QUIET))
    if mark is None:
        return bar
    place = min(max(int(mark * width), 0), width - 1)
    return Text.assemble(bar[:place], ("┃", "bold"), bar[place + 1 :])


def _title(status: Status, width: int) -> Text:
    labels = [(" PAUSED ", _CAUTION)] * status.paused + [
        (f" {word} ", "bold white on magenta") for word in status.badges
    ]
    badges = Text(" ").join(Text(*label) for label in labels)
    return _fitted(Text(printable(status.title), "bold"), max(1, width - len(badges))) + badges


def _progress(status: Status, width: int) -> Text:
    time, share = phrases.time_phrase(status), status.progress.share
    if share is None:
        return Text(time)
    return Text.assemble(_bar(share, max(4, width - 26), "cyan"), f" {share:4.0%}  {time}")


def _alarms(status: Status, width: int) -> list[Text]:
    caution = (
        _banner(printable(status.caution), width) if status.caution and status.elapsed_s < _CAUTION_S else []
    )
    if status.waiting:
        return [*caution, _fitted(Text("Press a key to start. Nothing is recorded yet.", _CAUTION), width)]
    if status.silent_s > phrases.SILENT_AFTER_S:
        return _banner(
            f"NO SIGNAL for {status.silent_s:.0f} s. Check the amplifier and its connection.", width
        )
    return _banner(f"DRIFT: {printable(status.drift_warning)}", width) if status.drift_warning else caution


def _banner(text: str, width: int) -> list[Text]:
    return [_fitted(Text(line, _LOUD), width) for line in phrases.wrapped(text, width, 2)]


def _game(status: Status) -> list[Text]:
    if not status.game:
        return []
    state = (phrases.connection_phrase(status), "green" if status.game_connected else _LOUD)
    return [_row("Game", state, f"   {printable(status.game_detail)}   ", (printable(status.game), _QUIET))]


def _steering(status: Status, width: int) -> list[Text]:
    if not phrases.steers(status):
        return []
    x, y, pressed = phrases.steering(status)
    button = (" PRESSED ", "bold black on green") if pressed else (" up", _QUIET)
    words = phrases.wrapped(printable(status.controls), width - _LABEL, 2)
    axes = _row("Steering", "x ", _axis(x), "   y ", _axis(y), "   button", button)
    return [axes, *(_row("", line.strip()) for line in words)]


def _axis(value: float) -> Text:
    """A bar that grows from its middle."""
    less, more = (round(_HALF_AXIS * max(side, 0.0)) for side in (-value, value))
    return Text.assemble(
        ("─" * (_HALF_AXIS - less), _QUIET),
        ("━" * less + "┃" + "━" * more, "cyan"),
        ("─" * (_HALF_AXIS - more), _QUIET),
        f" {value:+.2f}",
    )


def _classes(status: Status, extras: Extras, width: int) -> list[Text]:
    planned = dict(status.progress.planned)
    names = list(dict.fromkeys([*status.classes, *planned, *status.cues]))
    if not names:
        return []
    chosen = extras.keys.chosen_class(status) if extras.keys and not extras.keys.watching else ""
    room = min(max(8, *(len(name) for name in names)), 16)
    bar_width = max(4, width - room - 29)
    heading = f"  {'Class':{room}} {'Trials':>7}  "
    if status.classes:
        measure = "Output" if status.kind.thresholds_on == "control" else "Probability"
        heading += f"{measure:{bar_width + 6}} {'Threshold' if phrases.thresholds(status) else ''}"
    lines = [Text(heading, _QUIET)]
    for name in names[:_MOST_CLASSES]:
        done = status.cues.get(name, 0)
        trials = f"{done}/{planned[name]}" if name in planned else str(done)
        line = Text("> " if name == chosen else "  ", "bold" if name == chosen else "")
        line += _fitted(Text(printable(name)), room).append(f" {trials:>7}  ")
        if name in status.classes:
            line += _evidence(status, name, bar_width)
        elif planned.get(name) and not status.classes:
            line += _bar(done / planned[name], bar_width, "cyan")
        lines.append(line)
    if len(names) > _MOST_CLASSES:
        lines.append(Text(f"  and {len(names) - _MOST_CLASSES} more classes", _QUIET))
    return lines


def _evidence(status: Status, name: str, width: int) -> Text:
    """The quantity that the class's threshold applies to, as a bar with the threshold marked on it."""
    threshold, decision = phrases.thresholds(status).get(name), status.decision
    if status.kind.thresholds_on == "control":
        if threshold is None:
            return Text()
        value = math.nan if decision is None else float(decision["control"])
        share, mark = 0.5 + math.atan((value - threshold) / 3) / math.pi, 0.5
    else:
        value = math.nan if decision is None else float(decision["smoothed"][status.classes.index(name)])
        share, mark = value, threshold  # type: ignore[assignment]
    over = threshold is not None and value > threshold
    number = f" {value:5.2f}" if math.isfinite(value) else " " * 6
    line = Text.assemble(_bar(share, width, "bold green" if over else "cyan", mark), (number, "green" * over))
    return (
        line if threshold is None else line.append(f" {threshold:5.2f}").append(" over" * over, "bold green")
    )


def _hybrid(status: Status, extras: Extras) -> list[Text]:
    decision = status.decision
    if decision is None or not phrases.is_hybrid(status):
        return []
    mode = int(decision["mode"])
    lines = [_row("Mode", f"{mode}: {MODES.get(mode, '')}  ", (" HELD " * int(decision["held"]), _CAUTION))]
    rules = in_words(Rule(int(decision["rules"])))
    for name, quality in zip(QUALITIES, decision["qualities"], strict=True):
        costs = ", ".join(rule.removeprefix(f"{name} ") for rule in rules if rule.startswith(f"{name} "))
        colour = "red" if quality < 20 else "yellow" if quality <= 50 else "green"
        line = Text.assemble(f"  {name:9}", _bar(quality / 100, 20, colour), f" {quality:3.0f}%  ")
        if extras.keys and name in extras.keys.noisy:
            line.append(" NOISE ", _CAUTION).append(" ")
        lines.append(line.append(f"falling: {costs}" if costs else "", "yellow"))
    return lines


def _decoder(status: Status, extras: Extras, width: int) -> list[Text]:
    if not status.classes:
        return []
    guard = Text("clear", "green").append(
        f" (last: {extras.last_block})" if extras.last_block else "", _QUIET
    )
    if status.decision is not None and (reasons := phrases.block_phrase(status.decision)):
        guarded = int(status.decision["blocked"]) & GUARD or phrases.is_overdue(status)
        guard = Text(f" BLOCKED: {reasons} ", _CAUTION) if guarded else Text(f"waiting: {reasons}", _QUIET)
    has_commands = status.kind.thresholds_on and not phrases.steers(status)
    command = Text("no command yet" if has_commands else "", _QUIET)
    if status.last_command and has_commands:
        time_s, name = status.last_command
        fresh = "bold black on green" if status.elapsed_s - time_s < 1 else ""
        command = Text.assemble((f" Command {printable(name)[:12]} at {clock(time_s)} ", fresh))
    states = {None: ("not adaptive", ""), True: ("adapting", "green"), False: (" FROZEN ", _CAUTION)}
    decoder = _row("Decoder", printable(status.external) or states[status.adapting])
    if status.external:
        decoder.append("   ").append(
            phrases.delay_phrase(status), _LOUD if phrases.is_overdue(status) else "green"
        )
    if status.drift is not None:
        decoder.append(
            f"   drift {status.drift:.1f} (usual up to 1)", "bold red" if status.drift_warning else ""
        )
    if status.bad_signals:
        decoder.append(f"   without {printable(', '.join(status.bad_signals))}", "yellow")
    return [_fitted(_row("Guard", guard), max(1, width - len(command) - 1)).append(" ") + command, decoder]


def _signal(status: Status, extras: Extras, width: int) -> list[Text]:
    verdicts = {} if status.silent_s > phrases.SILENT_AFTER_S else extras.verdicts
    faults = printable(phrases.faults_phrase(verdicts))
    good = sum(verdict == "ok" for verdict in verdicts.values())
    summary = Text(
        f"{good} of {len(verdicts)} ok" if verdicts else "waiting for samples", "green" * (good > 0)
    )
    lines = [_row("Signal", summary, (f"   {faults}", "bold yellow"))]
    if verdicts and len(verdicts) <= width - _LABEL:
        lines.append(_row("", *(_MARKS[verdict] for verdict in verdicts.values())))
    if faults:
        first = next(verdict for verdict in verdicts.values() if verdict != "ok")
        lines.append(_row("", (ADVICE[first], _QUIET)))
    data = _row("Data", (phrases.gaps_phrase(status), _LOUD if status.gaps else "green"))
    if status.bad_trials:
        data.append(f"   {counted(status.bad_trials, 'bad trial')}", "yellow")
    if status.free_bytes is not None:
        low = status.free_bytes < phrases.LOW_DISK_BYTES
        data.append("   ").append(phrases.disk_phrase(status.free_bytes), _LOUD if low else "")
    return [
        *lines,
        data.append(f"   {len(status.layout.names)} channels, {status.layout.rate_hz:g} Hz", _QUIET),
    ]


def _warnings(status: Status, notices: Sequence[Notice], width: int, room: int) -> list[Text]:
    """The newest ones that fit, oldest first."""
    lines: list[Text] = []
    for notice in reversed(notices):
        if len(lines) < room:
            style = _LOUD if status.elapsed_s - notice.time_s < _LOUD_FOR_S else "yellow"
            parts = phrases.wrapped(f"! {notice}", width, min(3, room - len(lines)))
            lines[:0] = [_fitted(Text(part, style), width) for part in parts]
    return lines


def _keys(status: Status, extras: Extras, width: int) -> list[Text]:
    if extras.keys is None:
        return [Text("Ctrl-C stops the run", _QUIET)]
    if question := extras.keys.question():
        asked, typed = question
        answer = Text.assemble("> ", typed[-max(1, width - 4) :], (" ", "reverse"))
        return [Text(asked, "bold cyan"), answer]
    lines = [Text()]
    for key, meaning in extras.keys.offered(status):
        if len(lines[-1]) + len(key) + len(meaning) + 1 > width:
            lines.append(Text())
        lines[-1].append(key, "bold cyan").append(f" {meaning}  ")
    for line in lines:
        line.rstrip()
    done = Text(printable(extras.last_action), "green")
    if len(lines) == 1:
        return [done, *lines]
    return [*lines[:-1], Text.assemble(lines[-1], "   ", done)]
