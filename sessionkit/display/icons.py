"""An icon for each task, and the arrows, each on a sheet of 100 × 100."""

from collections.abc import Callable
from functools import partial

from sessionkit.display.pen import CLEAR, Pen, arc, rounded
from sessionkit.protocols.scenes import ARROWS, Point


def _arrow(direction: Point, pen: Pen) -> None:
    dx, dy = direction
    outline = [(-44, -10), (6, -10), (6, -28), (44, 0), (6, 28), (6, 10), (-44, 10), (-44, -10)]
    points = [(50 + along * dx - across * dy, 50 + along * dy + across * dx) for along, across in outline]
    pen.shape(points)
    pen.line(points, 5)


def _palm(pen: Pen, centre_x: float, scale: float, side: int) -> None:
    """The back of a right hand, or with `side` −1 of a left one."""

    def placed(*points: Point) -> list[Point]:
        return [(centre_x + (x - 50) * scale * side, 50 + (y - 50) * scale) for x, y in points]

    for finger in (((42, 54), (37, 19)), ((53, 52), (53, 11)), ((64, 54), (68, 17)), ((73, 60), (82, 32))):
        pen.line(placed(*finger), 10.5 * scale)
    pen.line(placed((46, 80), (30, 67), (19, 52)), 11.5 * scale)
    pen.shape(
        placed(*rounded([(35, 46), (37, 48), (78, 48), (80, 54), (77, 84), (66, 95), (46, 95), (36, 76)]))
    )


def _hand(pen: Pen) -> None:
    _palm(pen, 50, 1, 1)


def _hands(pen: Pen) -> None:
    _palm(pen, 24, 0.62, -1)
    _palm(pen, 76, 0.62, 1)


def _feet(pen: Pen) -> None:
    sole = rounded([(5, 27), (27, 28), (41, 42), (33, 68), (33, 95), (8, 96), (10, 76), (19, 62), (5, 48)])
    toes = ((12, 16, 7), (23.5, 17.5, 4.4), (31.5, 22.5, 3.9), (37.5, 29, 3.4), (41.5, 36.5, 2.9))
    for side in (-1, 1):
        pen.shape([(50 + side * x, y) for x, y in sole])
        for x, y, radius in toes:
            pen.disc((50 + side * x, y), radius)


def _word(pen: Pen) -> None:
    pen.box((5, 12), (90, 62), 16)
    pen.shape([(22, 70), (46, 70), (20, 93)])
    pen.line([(19, 58), (30, 28), (41, 58)], 5.5, CLEAR)
    pen.line([(24, 49), (36, 49)], 5, CLEAR)
    for x in (54, 66.5, 79):
        pen.disc((x, 56.5), 4, CLEAR)


def _sub(pen: Pen) -> None:
    pen.box((17, 5), (66, 90), 11)
    pen.box((25, 13), (50, 27), 4, CLEAR)
    pen.line([(39, 26.5), (61, 26.5)], 6)
    for x in (32, 50, 68):
        for y in (53, 67, 81):
            pen.box((x - 6.5, y - 4.75), (13, 9.5), 3, CLEAR)


def _aud(pen: Pen) -> None:
    for x, y in ((25, 79), (69, 69)):
        pen.shape(arc((x, y), (14.5, 12)))
        pen.line([(x + 11.2, y), (x + 11.2, y - 56)], 6.5)
    pen.shape([(36, 19.8), (80, 9.8), (80, 27), (36, 37)])


def _spatnav(pen: Pen) -> None:
    pen.line([(8, 48), (50, 11), (92, 48)], 8)
    pen.shape([(20, 52), (50, 25.5), (80, 52), (80, 91), (20, 91)])
    pen.box((40, 60), (20, 45), 10, CLEAR)
    pen.box((69, 14), (10, 19))


def _rot(pen: Pen) -> None:
    pen.shape([(50, 6), (78, 20), (78, 54), (50, 69), (22, 54), (22, 20)])
    pen.line([(20, 19), (50, 34), (80, 19)], 3.5, CLEAR)
    pen.line([(50, 34), (50, 70)], 3.5, CLEAR)
    pen.line(arc((50, 64), (44, 22), 205, 60), 5.5)
    pen.shape([(66, 73), (90, 74), (74, 94)])


def _rest(pen: Pen) -> None:
    pen.disc((48, 52), 41)
    pen.disc((67, 37), 34, CLEAR)
    pen.line([(60, 25), (77, 25), (60, 44), (77, 44)], 5)


def _tongue(pen: Pen) -> None:
    pen.shape(arc((50, 24), (44, 38), 0, 180))
    pen.line([(6, 24), (94, 24)], 6)
    pen.shape(arc((50, 29), (36, 26), 0, 180), CLEAR)
    pen.box((27, 36), (46, 56), 22, CLEAR)
    pen.box((31, 36), (38, 52), 19)
    pen.box((31, 36), (38, 24), 5)
    pen.line([(50, 43), (50, 68)], 3.5, CLEAR)


ICONS: dict[str, Callable[[Pen], None]] = {
    "hand": _hand,
    "feet": _feet,
    "word": _word,
    "sub": _sub,
    "aud": _aud,
    "spatnav": _spatnav,
    "rot": _rot,
    "rest": _rest,
    "hands": _hands,
    "tongue": _tongue,
    **{name: partial(_arrow, direction) for name, direction in ARROWS.items()},
}
