"""The avatar: a small hovering craft. A boost lights its jet, and a penalty opens a parachute behind it.

Nothing flickers: the EEG would follow it, right in the bands that the decoder reads.
"""

import math

from sessionkit.display.canvas import Canvas
from sessionkit.display.pen import Pen, arc, mixed, rounded
from sessionkit.protocols.scenes import BAD, GOLD, NIGHT, WHITE, Point


def draw_glider(canvas: Canvas, ground: Point, size: float, colour: str, mode: str, position: float) -> None:
    """Its nose is above `ground`, so that it meets a pad at the moment when the rules say so."""
    x = ground[0] - size * 0.46
    y = ground[1] - size * (0.33 + 0.012 * math.sin(position * 12))
    if mode == "boost":
        canvas.figure(_jet, (x - size * 0.9, y + size * 0.07), size, GOLD)
    elif mode == "penalty":
        y = ground[1] - size * 0.26
        canvas.figure(_parachute, (x - size * 0.9, y - size * 0.16), size, BAD)
    canvas.figure(_craft, (x, y), size, colour, mode)


def _craft(pen: Pen, mode: str) -> None:
    shade = mixed(pen.colour, NIGHT, 0.4)
    pen.shape(rounded([(3, 24), (8, 22), (18, 24), (34, 52), (10, 56), (10, 46)]), shade)
    pen.shape(arc((52, 47), (23, 27), 180, 360), "#9fd4f566")
    pen.disc((52, 37), 11.5, WHITE)
    pen.box((50, 31.5), (14, 9), 4.5, NIGHT)
    pen.box((4, 51), (12, 13), 3, shade)
    pen.shape(rounded([(8, 44), (14, 45), (70, 44), (100, 55), (98, 64), (70, 73), (18, 73), (8, 64)]))
    pen.line([(26, 58), (66, 58)], 4.5, {"boost": GOLD, "penalty": BAD}.get(mode, shade))
    pen.disc((86, 57), 3.2, GOLD)
    if mode != "penalty":
        pen.line([(30, 77), (64, 77)], 2.5, "#9fd4f5aa")


def _jet(pen: Pen) -> None:
    for start, half, colour in ((8, 13, "#ff9f43"), (32, 9, GOLD), (56, 5, WHITE)):
        pen.shape(
            rounded([(start - 8, 50), (start - 8, 50), (84, 50 - half), (99, 50), (84, 50 + half)]), colour
        )
    for x, y in ((30, 27), (10, 35), (22, 67)):
        pen.line([(x, y), (x + 34, y)], 2.2, "#ffffffaa")


def _parachute(pen: Pen) -> None:
    for y in (17, 39, 61, 83):
        pen.line([(42, y), (96, 72)], 1.4, WHITE)
    pen.shape(arc((42, 50), (32, 34), 90, 270))
    pen.shape([(42, 39), *arc((42, 50), (32, 34), 192, 168), (42, 61)], WHITE)
