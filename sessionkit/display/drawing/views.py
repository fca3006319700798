"""Draws any view. The two plain ones, a message and a cued trial, are here."""

import textwrap

import pygame

from sessionkit.display.drawing.basket import draw_basket
from sessionkit.display.drawing.buttons import draw_buttons
from sessionkit.display.drawing.canvas import MUTED, NIGHT, PANEL, Canvas
from sessionkit.display.drawing.icons import ARROWS, draw_symbol
from sessionkit.display.drawing.race import draw_race
from sessionkit.paradigms.scenes import Basket, Buttons, Message, Race, Trial, View

_BAR_WIDTH = 560


def draw(surface: pygame.Surface, view: View) -> None:
    canvas = Canvas(surface)
    match view:
        case Message():
            _draw_message(canvas, view)
        case Trial():
            _draw_trial(canvas, view)
        case Race():
            draw_race(canvas, view)
        case Basket():
            draw_basket(canvas, view)
        case Buttons():
            draw_buttons(canvas, view)


def draw_hint(surface: pygame.Surface, hint: str) -> None:
    """A small line in the corner, for the operator."""
    canvas = Canvas(surface)
    canvas.text(hint, (canvas.right - 12, canvas.bottom - 6), 16, MUTED, "bottomright")


def _draw_message(canvas: Canvas, message: Message) -> None:
    canvas.surface.fill(NIGHT)
    heading, detail = textwrap.wrap(message.text, 32), textwrap.wrap(message.detail, 58)
    top = -(80 * len(heading) + 48 * len(detail)) / 2
    for row, line in enumerate(heading):
        canvas.text(line, (0, top + 80 * row + 36), 62)
    for row, line in enumerate(detail):
        canvas.text(line, (0, top + 80 * len(heading) + 48 * row + 32), 34, MUTED)


def _draw_trial(canvas: Canvas, trial: Trial) -> None:
    canvas.surface.fill(NIGHT)
    symbol = trial.symbol or trial.cue
    # An icon takes the cross's place, so that the eyes need not move.
    if not symbol or symbol in ARROWS:
        canvas.box((-80, -4), (160, 8), trial.cross_colour, 4)
        canvas.box((-4, -80), (8, 160), trial.cross_colour, 4)
    if symbol in ARROWS:
        dx, dy = ARROWS[symbol]
        draw_symbol(canvas, symbol, (dx * 205, dy * 170), 220 if dx else 170, trial.colour)
    elif symbol:
        draw_symbol(canvas, symbol, (0, 0), 300, trial.colour, width=1100)
    canvas.text(trial.prompt, (0, -300 if symbol == "arrow-up" else -225), 84, bold=True)
    if trial.bar is not None:
        corner = (-_BAR_WIDTH / 2, 275 if symbol == "arrow-down" else 190)
        canvas.box(corner, (_BAR_WIDTH, 44), PANEL, 12)
        if trial.bar > 0:
            canvas.box(corner, (_BAR_WIDTH * min(trial.bar, 1), 44), trial.colour, 12)
