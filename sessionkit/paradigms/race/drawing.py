"""The race from the side. The pilot's glider stays put and the track comes to it, so the eyes can rest."""

import math

from sessionkit.display.canvas import Canvas, ink_on
from sessionkit.display.icons import ICONS
from sessionkit.display.pen import Pen, mixed
from sessionkit.paradigms.race.glider import draw_glider
from sessionkit.paradigms.race.landscape import GROUND, HORIZON, draw_landscape
from sessionkit.paradigms.race.view import RELAX, PadView, RaceView, RunnerView
from sessionkit.protocols.scenes import BAD, FAINT, GOLD, GOOD, MUTED, NIGHT, PANEL, WHITE

_PAD_WIDTH, _PAD_TOP, _PAD_HEIGHT = 400, 205, 125
_PILOT_X = -250
_BADGE = (_PILOT_X - 66, -150)
_RIVALS = ("#f59e6b", "#a78bfa", "#6ee7b7")
_PLAIN = "#3b475c"
"""The start and the finish pad and the ground beyond them, which must not look like a task."""
_COUNTDOWN_S = 5


def draw_race(canvas: Canvas, race: RaceView) -> None:
    pilot, rivals = race.runners[0], race.runners[1 : 1 + len(_RIVALS)]
    start_x = _PILOT_X - pilot.position * _PAD_WIDTH
    first, last = (math.floor((edge - start_x) / _PAD_WIDTH) for edge in (canvas.left, canvas.right))
    in_sight = [
        (
            start_x + index * _PAD_WIDTH,
            race.pads[index] if 0 <= index < len(race.pads) else PadView("", _PLAIN),
        )
        for index in range(first, last + 1)
    ]
    draw_landscape(canvas, pilot.position * _PAD_WIDTH)
    for lane, rival in enumerate(rivals):
        _draw_lane(canvas, in_sight, lane, rival, start_x + rival.position * _PAD_WIDTH)
    for x, pad in in_sight:
        _draw_pad(canvas, x, pad)
    canvas.box((start_x - 2, HORIZON + 9), (4, _PAD_TOP + _PAD_HEIGHT - HORIZON), WHITE)
    _draw_finish(canvas, start_x + len(race.pads) * _PAD_WIDTH)
    draw_glider(canvas, (_PILOT_X, _PAD_TOP), 145, WHITE, pilot.mode, pilot.position)
    _draw_map(canvas, race)
    if pilot.finish_s is not None:
        _draw_result(canvas, race, pilot.finish_s)
    elif race.time_s < 0:
        _draw_countdown(canvas, -race.time_s, race.note)
    else:
        _draw_task(canvas, race)


def _colour(pad: PadView) -> str:
    return pad.colour if pad.task else _PLAIN


def _draw_pad(canvas: Canvas, x: float, pad: PadView) -> None:
    colour, symbol = _colour(pad), pad.symbol or pad.task
    canvas.box((x + 3, _PAD_TOP + 14), (_PAD_WIDTH - 6, _PAD_HEIGHT - 4), mixed(colour, NIGHT, 0.55), 18)
    canvas.box((x + 3, _PAD_TOP), (_PAD_WIDTH - 6, _PAD_HEIGHT), colour, 18)
    y = _PAD_TOP + _PAD_HEIGHT / 2
    if pad.task:
        for share in (0.25, 0.75) if symbol in ICONS else (0.5,):
            canvas.symbol(symbol, (x + share * _PAD_WIDTH, y), 96, ink_on(colour), _PAD_WIDTH - 50)
    else:
        for share in (0.3, 0.5, 0.7):
            canvas.figure(_chevron, (x + share * _PAD_WIDTH, y), 56, mixed(_PLAIN, WHITE, 0.25))


def _draw_lane(
    canvas: Canvas, pads: list[tuple[float, PadView]], lane: int, rival: RunnerView, x: float
) -> None:
    y, colour = HORIZON + 22 + 37 * lane, _RIVALS[lane]
    for left, pad in pads:
        canvas.box((left + 3, y), (_PAD_WIDTH - 6, 9), mixed(_colour(pad), GROUND, 0.68), 4)
    if x < canvas.left + 10:
        canvas.text(f"◂ {rival.name}", (canvas.left + 10, y - 13), 18, colour, "midleft", 200)
    elif x > canvas.right + 45:
        canvas.text(f"{rival.name} ▸", (canvas.right - 10, y - 13), 18, colour, "midright", 200)
    else:
        draw_glider(canvas, (x, y), 56, colour, rival.mode, rival.position)


def _draw_finish(canvas: Canvas, x: float) -> None:
    if x < canvas.right:
        for row, y in enumerate(range(HORIZON + 9, _PAD_TOP + _PAD_HEIGHT, 18)):
            for column in range(3):
                canvas.box((x + 18 * column, y), (18, 18), WHITE if (row + column) % 2 else FAINT)


def _draw_map(canvas: Canvas, race: RaceView) -> None:
    """The whole track in a strip, with everyone's place on it, the pilot's rank and the time."""
    left, width, y = -440, 840, canvas.top + 44
    step = width / max(len(race.pads), 1)
    pilot, gap = race.runners[0], min(3, step / 5)
    for index, pad in enumerate(race.pads):
        colour = mixed(_colour(pad), NIGHT, 0.65 if index + 1 <= pilot.position else 0.1)
        canvas.box((left + index * step, y - 7), (step - gap, 14), colour, 4)
    for rival, colour in zip(race.runners[1:], _RIVALS, strict=False):
        canvas.disc((left + rival.position * step, y + 19), 5, colour)
    canvas.disc((left + pilot.position * step, y), 14, NIGHT)
    canvas.disc((left + pilot.position * step, y), 10, WHITE)
    time_s = max(0.0, race.time_s) if pilot.finish_s is None else round(pilot.finish_s, 1)
    canvas.text(f"{int(time_s)} s", (610, y), 44, WHITE, "midright", bold=True)
    if len(race.runners) > 1 and race.time_s > 0:
        canvas.text(_ordinal(_ranked(race).index(0) + 1), (-610, y), 44, WHITE, "midleft", bold=True)


def _draw_task(canvas: Canvas, race: RaceView) -> None:
    """Above the glider: the task of the pad that it is on, ringed by how it is going."""
    pilot = race.runners[0]
    pad = race.pads[min(max(int(pilot.position), 0), len(race.pads) - 1)]
    if pilot.mode != "base":
        canvas.ring(_BADGE, 108, 9, GOOD if pilot.mode == "boost" else BAD)
    if race.note == RELAX:
        canvas.disc(_BADGE, 92, _PLAIN)
    elif pad.task:
        canvas.disc(_BADGE, 92, pad.colour)
        canvas.symbol(pad.symbol or pad.task, _BADGE, 122, ink_on(pad.colour), 160)
    else:
        canvas.disc(_BADGE, 92, _PLAIN)
        canvas.text("Go" if pilot.position < 1 else "Finish", _BADGE, 56, width=150, bold=True)
    canvas.text(race.note, (_BADGE[0] + 140, _BADGE[1]), 76, WHITE, "midleft", 760, bold=True)


def _draw_countdown(canvas: Canvas, left_s: float, note: str) -> None:
    seconds = math.ceil(left_s)
    canvas.disc(_BADGE, 92, _PLAIN)
    if seconds > _COUNTDOWN_S:
        canvas.text(f"{seconds // 60}:{seconds % 60:02}", _BADGE, 52, width=150, bold=True)
    else:
        canvas.text(str(seconds), _BADGE, 120, GOLD, bold=True)
    canvas.text(note or "Get ready", (_BADGE[0] + 140, _BADGE[1]), 56, WHITE, "midleft", 760)


def _draw_result(canvas: Canvas, race: RaceView, finish_s: float) -> None:
    order = _ranked(race)[: 1 + len(_RIVALS)] if len(race.runners) > 1 else []
    left, top = -60, -250
    canvas.box((left, top), (540, 190 + 48 * len(order)), PANEL, 26)
    canvas.text("Finished", (left + 270, top + 44), 30, MUTED)
    canvas.text(f"{finish_s:.1f} s", (left + 270, top + 112), 84, GOLD, bold=True)
    for rank, index in enumerate(order):
        runner, y = race.runners[index], top + 195 + 48 * rank
        colour = _RIVALS[(index - 1) % len(_RIVALS)] if index else WHITE
        time = "racing" if runner.finish_s is None else f"{runner.finish_s:.1f} s"
        canvas.text(f"{rank + 1}   {runner.name}", (left + 50, y), 30, colour, "midleft", 290, bold=not index)
        canvas.text(time, (left + 490, y), 30, colour, "midright", bold=not index)


def _ranked(race: RaceView) -> list[int]:
    """The runners' indices, the leader first."""

    def standing(index: int) -> tuple[float, float]:
        runner = race.runners[index]
        return math.inf if runner.finish_s is None else runner.finish_s, -round(runner.position, 3)

    return sorted(range(len(race.runners)), key=standing)


def _ordinal(rank: int) -> str:
    return {1: "1st", 2: "2nd", 3: "3rd"}.get(rank, f"{rank}th")


def _chevron(pen: Pen) -> None:
    pen.line([(34, 14), (68, 50), (34, 86)], 16)
