"""The 22-button test, with the normal pointer or the radar."""

import math

import pygame

from sessionkit.display.canvas import Canvas
from sessionkit.display.pen import Pen, stroke
from sessionkit.paradigms.hybrid.view import ButtonsView
from sessionkit.protocols.scenes import FAINT, GOLD, MUTED, NIGHT, PANEL, WHITE, Point

_NEXT = "#38bdf8"
_MODE_HINTS = {
    1: "Joystick moves, brain clicks",
    2: "Joystick moves, mouse clicks",
    3: "Radar moves, brain clicks",
    4: "Radar moves, mouse clicks",
}


def draw_buttons(canvas: Canvas, test: ButtonsView) -> None:
    zoom = min(2 * canvas.right / test.size[0], 2 * canvas.bottom / test.size[1])
    width, height = test.size[0] * zoom, test.size[1] * zoom

    def placed(x: float, y: float) -> Point:
        return x * zoom - width / 2, y * zoom - height / 2

    canvas.surface.fill("#000000")
    canvas.box(placed(0, 0), (width, height), NIGHT)
    for index, button in enumerate(test.buttons):
        left, top, wide, high = button.box
        _draw_button(
            canvas, button.label, placed(left, top), (wide * zoom, high * zoom), index - test.enabled
        )
    canvas.text(_MODE_HINTS.get(test.mode, ""), (12 - width / 2, height / 2 - 6), 20, MUTED, "bottomleft")
    if test.radar is None:
        canvas.figure(_pointer, placed(*test.pointer), 110, WHITE)
    else:
        _draw_radar(canvas, test.radar[0], test.radar[1] * zoom)


def _draw_button(canvas: Canvas, label: str, corner: Point, size: Point, turn: int) -> None:
    """`turn` is 0 for the button to click now, and negative for those that are done."""
    fill, ink = (_NEXT, NIGHT) if turn == 0 else (NIGHT, FAINT) if turn < 0 else (PANEL, MUTED)
    canvas.box(corner, size, WHITE if turn == 0 else PANEL, 14)
    canvas.box((corner[0] + 3, corner[1] + 3), (size[0] - 6, size[1] - 6), fill, 11)
    centre = corner[0] + size[0] / 2, corner[1] + size[1] / 2
    canvas.text(label, centre, min(size[1] * 0.45, 44), ink, width=size[0] * 0.8, bold=turn == 0)


def _draw_radar(canvas: Canvas, turns: float, distance: float) -> None:
    dx, dy = math.sin(turns * math.tau), -math.cos(turns * math.tau)
    reach = math.hypot(canvas.right, canvas.bottom)
    centre = canvas.pixel((0, 0))
    end = centre[0] + dx * reach * canvas.scale, centre[1] + dy * reach * canvas.scale
    outline, colour = stroke(centre, end, 4 * canvas.scale), GOLD if distance < 0 else MUTED
    pygame.draw.aalines(canvas.surface, colour, True, outline)
    pygame.draw.aaline(canvas.surface, colour, centre, end, max(1, round(4 * canvas.scale)))
    canvas.disc((0, 0), 9, colour)
    if distance >= 0:
        canvas.disc((dx * distance, dy * distance), 17, NIGHT)
        canvas.disc((dx * distance, dy * distance), 13, GOLD)


def _pointer(pen: Pen) -> None:
    """Its tip is the middle of the sheet."""
    outline = [(50, 50), (50, 88), (59, 80), (66, 95), (73, 92), (66, 77), (78, 77), (50, 50)]
    pen.line(outline, 5, NIGHT)
    pen.shape(outline)
