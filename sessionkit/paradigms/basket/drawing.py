"""The basket game. The goal is red, and also the only basket with a net and a target on it."""

import math

from sessionkit.display.canvas import Canvas
from sessionkit.display.pen import CLEAR, Pen, mixed
from sessionkit.paradigms.basket.view import BasketView
from sessionkit.protocols.scenes import FAINT, GOLD, MUTED, NIGHT, WHITE

_RED, _GREEN = "#f2503f", "#2f9e63"
_HALF_WIDTH, _TOP, _RIM, _FLOOR, _BALL = 600, -270, 230, 335, 28


def draw_basket(canvas: Canvas, game: BasketView) -> None:
    for y in range(_TOP - 30, _FLOOR, 26):
        canvas.disc((0, y), 3, MUTED)
    for side in (-1, 1):
        _draw_side(canvas, side, game.goal)
    canvas.text(f"Hits  {game.hits}", (-_HALF_WIDTH, -325), 34, WHITE, "midleft", bold=True)
    canvas.text(f"{game.played} of {game.trials} played", (_HALF_WIDTH, -325), 26, MUTED, "midright")
    if game.ball is not None and math.isfinite(game.ball[0]):
        x, fall = game.ball
        at = (min(max(x, -1), 1) * _HALF_WIDTH, _TOP + fall * (_RIM - _BALL - _TOP))
        canvas.disc(at, _BALL, WHITE)
        canvas.disc(at, _BALL - 3, _RED)
    if game.hit is not None:
        verdict, colour = (_tick, GOLD) if game.hit else (_miss, MUTED)
        canvas.disc((0, -30), 90, NIGHT)
        canvas.figure(verdict, (0, -30), 160, colour)


def _draw_side(canvas: Canvas, side: int, goal: int) -> None:
    left, width, height = (12 if side > 0 else -_HALF_WIDTH), _HALF_WIDTH - 12, _FLOOR - _RIM
    colour = FAINT if not goal else _RED if side == goal else _GREEN
    canvas.box((left, _RIM), (width, height), colour, 34)
    canvas.box((left, _RIM), (width, 40), colour, 4)
    if side == goal:
        for x in range(28, width - 20, 28):
            canvas.box((left + x - 1.5, _RIM + 12), (3, height - 26), mixed(_RED, NIGHT, 0.25))
        canvas.disc((left + width / 2, _RIM + height / 2), 48, _RED)
        canvas.figure(_target, (left + width / 2, _RIM + height / 2), 80, WHITE)
    else:
        canvas.box((left + 8, _RIM - 30), (width - 16, height + 22), NIGHT, 27)


def _target(pen: Pen) -> None:
    for radius, colour in ((50, ""), (40, CLEAR), (29, ""), (19, CLEAR), (9, "")):
        pen.disc((50, 50), radius, colour)


def _tick(pen: Pen) -> None:
    pen.disc((50, 50), 50)
    pen.line([(27, 52), (44, 68), (74, 34)], 10, CLEAR)


def _miss(pen: Pen) -> None:
    pen.line([(30, 30), (70, 70)], 9)
    pen.line([(70, 30), (30, 70)], 9)
