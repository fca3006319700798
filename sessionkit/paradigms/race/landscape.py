"""Behind the race: an evening sky and two ranges of hills, dim and slow so as not to draw the eye."""

import math
import random
from functools import lru_cache

import pygame

from sessionkit.display.canvas import Canvas
from sessionkit.display.pen import Pen, mixed

GROUND = "#111827"
HORIZON = 0
_ZENITH, _DUSK = "#0b1226", "#6a5a92"
_RANGE_WIDTH = 1600
_RANGES = (("#2f3562", 170, 0.04, 0.7), ("#1c2545", 95, 0.1, 2.9))
"""Colour, height, speed as a share of the track's, and the phase that shapes the ridge."""


def draw_landscape(canvas: Canvas, travelled: float) -> None:
    horizon = canvas.pixel((0, HORIZON))[1]
    canvas.surface.blit(_sky(canvas.surface.get_width(), horizon, canvas.scale), (0, 0))
    for colour, height, speed, phase in _RANGES:
        hills = _hills(colour, height, phase, canvas.scale)
        shift = round(travelled * speed * canvas.scale) % hills.get_width()
        for x in range(-shift, canvas.surface.get_width(), hills.get_width()):
            canvas.surface.blit(hills, (x, horizon - hills.get_height()), None, pygame.BLEND_PREMULTIPLIED)
    canvas.box((canvas.left, HORIZON), (2 * canvas.right, canvas.bottom - HORIZON), GROUND)


@lru_cache(maxsize=1)
def _sky(width: int, height: int, scale: float) -> pygame.Surface:
    sky = pygame.Surface((width, height + 1))
    for y in range(height):
        sky.fill(mixed(_ZENITH, _DUSK, (y / height) ** 2), (0, y, width, 1))
    chance = random.Random(91)
    for _ in range(70):
        x, y = chance.randrange(width), int(chance.uniform(0, 0.7) * height)
        glow = sky.get_at((x, y)).lerp("#ffffff", chance.uniform(0.1, 0.4))
        pygame.draw.aacircle(sky, glow, (x, y), max(1.0, 1.3 * scale))
    return sky


@lru_cache(maxsize=len(_RANGES))
def _hills(colour: str, height: int, phase: float, scale: float) -> pygame.Surface:
    """A strip whose ends meet."""

    def ridge(x: float) -> float:
        waves = ((2, 0.24), (3, 0.13), (7, 0.06), (13, 0.015))
        return height * (
            0.46 + sum(size * math.sin(n * (x / _RANGE_WIDTH * math.tau + phase)) for n, size in waves)
        )

    pen = Pen((_RANGE_WIDTH, height), scale, colour)
    outline = [(x, ridge(x)) for x in range(-4, _RANGE_WIDTH + 5, 4)]
    pen.shape([*outline, (_RANGE_WIDTH + 4, height + 4), (-4, height + 4)])
    return pen.sprite()
