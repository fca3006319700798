"""Smooth-edged sprites: shapes are drawn several times too large, then shrunk."""

import math
from collections.abc import Sequence
from itertools import pairwise

import pygame

from sessionkit.protocols.scenes import Point

CLEAR = "#00000000"
"""Drawing in this colour erases."""


class Pen:
    """Draws on a sheet of `size` units that becomes a sprite of `scale` pixels a unit."""

    def __init__(self, size: Point, scale: float, colour: str = "#ffffff") -> None:
        self.colour = colour
        self._pixels = max(1, round(size[0] * scale)), max(1, round(size[1] * scale))
        over = 4 if max(self._pixels) < 400 else 2
        self._zoom = scale * over
        self._sheet = pygame.Surface((self._pixels[0] * over, self._pixels[1] * over), pygame.SRCALPHA)

    def sprite(self) -> pygame.Surface:
        """With premultiplied alpha, which is what keeps dark fringes off its edges."""
        return pygame.transform.smoothscale(self._sheet.premul_alpha(), self._pixels)

    def disc(self, centre: Point, radius: float, colour: str = "") -> None:
        pygame.draw.circle(self._sheet, colour or self.colour, self._at(centre), radius * self._zoom)

    def box(self, corner: Point, size: Point, radius: float = 0, colour: str = "") -> None:
        area = pygame.Rect(self._at(corner), self._at(size))
        pygame.draw.rect(self._sheet, colour or self.colour, area, border_radius=round(radius * self._zoom))

    def shape(self, points: Sequence[Point], colour: str = "") -> None:
        pygame.draw.polygon(self._sheet, colour or self.colour, [self._at(point) for point in points])

    def line(self, points: Sequence[Point], width: float, colour: str = "") -> None:
        """With round ends and joints."""
        for start, end in pairwise(points):
            self.shape(stroke(start, end, width), colour)
        for point in points:
            self.disc(point, width / 2, colour)

    def _at(self, point: Point) -> Point:
        return point[0] * self._zoom, point[1] * self._zoom


def stroke(start: Point, end: Point, width: float) -> list[Point]:
    """The corners of a thick line."""
    angle = math.atan2(end[1] - start[1], end[0] - start[0])
    dx, dy = -math.sin(angle) * width / 2, math.cos(angle) * width / 2
    return [(x + dx * side, y + dy * side) for (x, y), side in ((start, 1), (end, 1), (end, -1), (start, -1))]


def arc(centre: Point, radii: Point, start_deg: float = 0, end_deg: float = 360) -> list[Point]:
    """Points on an ellipse, clockwise from the right."""
    angles = (math.radians(start_deg + (end_deg - start_deg) * step / 48) for step in range(49))
    return [(centre[0] + radii[0] * math.cos(a), centre[1] + radii[1] * math.sin(a)) for a in angles]


def rounded(points: Sequence[Point]) -> list[Point]:
    """A closed outline with its corners cut until it is a curve (Chaikin's method)."""
    outline = list(points)
    for _ in range(4):
        edges = zip(outline, outline[1:] + outline[:1], strict=True)
        outline = [
            (ax + (bx - ax) * t, ay + (by - ay) * t) for (ax, ay), (bx, by) in edges for t in (0.25, 0.75)
        ]
    return outline


def mixed(colour: str, other: str, share: float) -> str:
    """`colour`, moved `share` of the way to `other`."""
    red, green, blue, _ = pygame.Color(colour).lerp(other, share)
    return f"#{red:02x}{green:02x}{blue:02x}"
