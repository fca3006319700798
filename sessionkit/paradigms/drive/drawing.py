"""The drive from above. The chair stays put and faces up while the floor turns, so left is always left."""

import math

from sessionkit.display.canvas import Canvas
from sessionkit.display.pen import CLEAR, Pen, mixed
from sessionkit.labels import HIT
from sessionkit.paradigms.drive.view import BUTTON, DriveView, LegendLine
from sessionkit.protocols.gauges import short_name, short_symbol
from sessionkit.protocols.scenes import FAINT, GOLD, GOOD, MUTED, NIGHT, PANEL, WHITE, Point

_FLOOR, _REACH = 335, 300
"""The radius of the floor that is in sight, and how far out the far edge of a new target lies."""
_DOTS = 5
"""So many gaps between the floor's dots fit into `_REACH`."""
_LEGEND_X, _SCORE_X, _ROW = -630, 375, 104
_DEEDS = {"left": "Turn left", "right": "Turn right", "forward": "Forward", "back": "Back", BUTTON: "Press"}


def draw_drive(canvas: Canvas, drive: DriveView) -> None:
    scale = _REACH / (drive.distance_m + drive.radius_m)
    _draw_floor(canvas, drive, scale)
    if drive.target:
        _draw_target(canvas, drive, drive.pose.sees(drive.target), scale)
    canvas.figure(_chair, (0, 0), 72, WHITE)
    top = -_ROW * (len(drive.controls) - 1) / 2
    for row, control in enumerate(drive.controls):
        due = control.role == BUTTON and drive.parked and not drive.result
        _draw_control(canvas, control, top + _ROW * row, due)
    _draw_score(canvas, drive)
    if drive.note:
        canvas.text(drive.note, (0, -190), 56, WHITE, width=500, bold=True)
    if drive.result:
        hit = drive.result == HIT
        canvas.text("Hit" if hit else "Time is up", (0, 150), 56, GOOD if hit else MUTED, bold=True)
    elif drive.parked:
        canvas.text("Press the button", (0, 150), 44, GOLD, bold=True)
    elif not drive.target:
        canvas.text("Drive into the target,", (0, 130), 32, MUTED)
        canvas.text("and press the button there", (0, 174), 32, MUTED)


def _draw_floor(canvas: Canvas, drive: DriveView, scale: float) -> None:
    """Its dots are dim and fade toward the rim, so as not to draw the eyes along."""
    canvas.disc((0, 0), _FLOOR, PANEL)
    canvas.box((-1, -_FLOOR), (2, _FLOOR - 50), FAINT)
    gap_m, around = _REACH / _DOTS / scale, range(-_DOTS - 1, _DOTS + 2)
    column, row = round(drive.pose.x / gap_m), round(drive.pose.y / gap_m)
    for point in (((column + i) * gap_m, (row + j) * gap_m) for i in around for j in around):
        right, ahead = drive.pose.sees(point)
        if (out := math.hypot(right, ahead) * scale / (_FLOOR - 4)) < 1:
            canvas.disc((right * scale, -ahead * scale), 3, mixed(FAINT, PANEL, out**4))


def _draw_target(canvas: Canvas, drive: DriveView, seen: Point, scale: float) -> None:
    """One that is out of sight shrinks, and stays at the rim in its direction."""
    radius, away = drive.radius_m * scale, math.hypot(*seen) * scale
    if away + radius > _FLOOR:
        radius = max(min(radius, 16), _FLOOR - away)
        scale *= (_FLOOR - radius) / away
    at = (seen[0] * scale, -seen[1] * scale)
    colour = GOOD if drive.result == HIT else MUTED if drive.result else GOLD
    canvas.disc(at, radius, colour)
    canvas.disc(at, radius * 0.86, mixed(colour, NIGHT, 0.45 if drive.parked else 0.75))
    if not drive.parked:
        canvas.disc(at, radius * 0.25, colour)


def _draw_control(canvas: Canvas, control: LegendLine, y: float, due: bool) -> None:
    canvas.box((_LEGEND_X, y - 46), (284, 92), GOLD if due else PANEL, 16)
    canvas.box((_LEGEND_X + 4, y - 42), (276, 84), PANEL, 12)
    width = 96 / max(len(control.names), 1)
    for index, (symbol, colour) in enumerate(zip(control.symbols, control.colours, strict=True)):
        at = (_LEGEND_X + 10 + (index + 0.5) * width, y)
        canvas.symbol(short_symbol(symbol), at, min(68, width), colour)
    how = ", then ".join(short_name(name, 18 // len(control.names)) for name in control.names) or "by itself"
    canvas.text(_DEEDS[control.role], (_LEGEND_X + 114, y - 16), 28, WHITE, "midleft", 160, bold=True)
    canvas.text(how, (_LEGEND_X + 114, y + 20), 24, MUTED, "midleft", 160)


def _draw_score(canvas: Canvas, drive: DriveView) -> None:
    rows = (
        ("Target", f"{drive.number or '–'} of {drive.targets}"),
        ("Hits", str(drive.hits)),
        ("False presses", str(drive.false_presses)),
    )
    for row, (what, value) in enumerate(rows):
        canvas.text(what, (_SCORE_X, _ROW * row - 190), 24, MUTED, "midleft")
        canvas.text(value, (_SCORE_X, _ROW * row - 150), 40, WHITE, "midleft", 240, bold=True)
    canvas.text("Time left", (_SCORE_X, 122), 24, MUTED, "midleft")
    canvas.box((_SCORE_X, 150), (230, 16), PANEL, 8)
    canvas.box((_SCORE_X, 150), (230 * drive.time_left, 16), MUTED, 8)


def _chair(pen: Pen) -> None:
    for x in (12, 75):
        pen.box((x, 42), (13, 54), 6)
    pen.box((29, 34), (42, 52), 8)
    pen.box((29, 69), (42, 4), 0, CLEAR)
    pen.shape([(50, 2), (71, 28), (29, 28)])
