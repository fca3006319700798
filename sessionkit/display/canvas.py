"""A surface of any size, measured in units: at least 1280 × 720 of them, with (0, 0) in the middle."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import pygame

from sessionkit.display.icons import ICONS
from sessionkit.display.pen import CLEAR, Pen, mixed
from sessionkit.errors import printable
from sessionkit.protocols.scenes import NIGHT, WHITE, Point, View

_LONGEST_TEXT = 200


class Canvas:
    def __init__(self, surface: pygame.Surface) -> None:
        self.surface = surface
        width, height = surface.get_size()
        self.scale = max(min(width / 1280, height / 720), 0.01)
        self.right, self.bottom = width / self.scale / 2, height / self.scale / 2
        self.left, self.top = -self.right, -self.bottom

    def show(self, view: View) -> None:
        self.surface.fill(NIGHT)
        view.draw(self)

    def above(self, y: float) -> "Canvas":
        """The part of the screen above a line, as a screen of its own."""
        return Canvas(
            self.surface.subsurface((0, 0, self.surface.get_width(), max(1, self.pixel((0, y))[1])))
        )

    def pixel(self, point: Point) -> tuple[int, int]:
        return round((point[0] - self.left) * self.scale), round((point[1] - self.top) * self.scale)

    def put(self, sprite: pygame.Surface, at: Point, anchor: str = "center") -> None:
        """`anchor` is the point of the sprite that goes `at`, as pygame's `Rect` names it."""
        place = sprite.get_rect(**{anchor: self.pixel(at)})
        self.surface.blit(sprite, place, special_flags=pygame.BLEND_PREMULTIPLIED)

    def figure(
        self, paint: Callable[..., None], at: Point, size: float, colour: str, *more: Hashable
    ) -> None:
        """What `paint(pen, *more)` draws, once only, on a sheet of 100 × 100, shown `size` wide."""
        self.put(_figure(paint, round(size * self.scale), colour, more), at)

    def symbol(self, name: str, at: Point, size: float, colour: str, width: float = 0) -> None:
        """The icon of that name, or else the name as a word that is at most `width` wide (by default, `size`)."""
        if name in ICONS:
            self.figure(ICONS[name], at, size, colour)
        else:
            self.text(name, at, size * 0.42, colour, width=width or size, bold=True)

    def disc(self, centre: Point, radius: float, colour: str) -> None:
        x, y = (centre[0] - self.left) * self.scale, (centre[1] - self.top) * self.scale
        pygame.draw.aacircle(self.surface, colour, (x, y), max(1.0, radius * self.scale))

    def ring(self, centre: Point, radius: float, width: float, colour: str) -> None:
        self.figure(_ring, centre, 2 * radius, colour, 50 * width / radius)

    def box(self, corner: Point, size: Point, colour: str, radius: float = 0) -> None:
        (left, top), (right, bottom) = (
            self.pixel(corner),
            self.pixel((corner[0] + size[0], corner[1] + size[1])),
        )
        area = pygame.Rect(left, top, right - left, bottom - top)
        r = min(round(radius * self.scale), area.width // 2, area.height // 2)
        # Unlike `draw.rect`, `fill` shifts an area that starts off the surface instead of cutting it.
        for part in (area.inflate(-2 * r, 0), area.inflate(0, -2 * r)):
            self.surface.fill(colour, part.clip(self.surface.get_rect()))
        if r > 0:
            disc = _figure(_disc, 2 * r, colour, ())
            for x, from_x in ((left, 0), (right - r, r)):
                for y, from_y in ((top, 0), (bottom - r, r)):
                    self.surface.blit(disc, (x, y), (from_x, from_y, r, r), pygame.BLEND_PREMULTIPLIED)

    def text(
        self,
        text: str,
        at: Point,
        size: float,
        colour: str = WHITE,
        anchor: str = "center",
        width: float = 1200,
        bold: bool = False,
    ) -> None:
        """One line, made smaller if it would be wider than `width`."""
        if text:
            line = printable(text[:_LONGEST_TEXT])
            self.put(_lettering(line, round(size * self.scale), colour, width * self.scale, bold), at, anchor)


def ink_on(colour: str) -> str:
    """A colour that is legible on `colour`."""
    return mixed(colour, NIGHT, 0.85) if pygame.Color(colour).grayscale().r > 100 else WHITE


def _disc(pen: Pen) -> None:
    pen.disc((50, 50), 50)


def _ring(pen: Pen, width: float) -> None:
    pen.disc((50, 50), 50)
    pen.disc((50, 50), 50 - width, CLEAR)


@lru_cache(maxsize=256)
def _figure(
    paint: Callable[..., None], pixels: int, colour: str, more: tuple[Hashable, ...]
) -> pygame.Surface:
    pen = Pen((100, 100), pixels / 100, colour)
    paint(pen, *more)
    return pen.sprite()


@lru_cache(maxsize=256)
def _lettering(text: str, pixels: int, colour: str, widest: float, bold: bool) -> pygame.Surface:
    width = _font(pixels, bold).size(text)[0]
    fitting = int(pixels * widest / width) if width > widest else pixels
    if not width:
        return pygame.Surface((1, 1), pygame.SRCALPHA)
    # The copy drops the padding of rendered rows, which `premul_alpha` has not always allowed for.
    return _font(fitting, bold).render(text, True, colour).copy().premul_alpha()


@lru_cache(maxsize=64)
def _font(pixels: int, bold: bool) -> pygame.font.Font:
    """DejaVu Sans, which comes with matplotlib and covers many scripts; failing that, pygame's own."""
    pygame.font.init()
    package = find_spec("matplotlib")
    folder = Path(package.origin if package and package.origin else "").parent / "mpl-data" / "fonts" / "ttf"
    file = folder / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf")
    return pygame.font.Font(file if file.is_file() else None, max(pixels, 4))
