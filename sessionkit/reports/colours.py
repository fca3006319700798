"""Colours that the colour-blind can tell apart, for figures and for the viewer."""

import itertools
from collections.abc import Sequence

INK, GREY, PALE = "#1c2127", "#6f7780", "#eef1f4"
# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
PALETTE = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, INK, GREY, "#882255", "#999933")

_PAD_COLOURS = {"hand": SKY, "feet": PURPLE, "sub": ORANGE, "rest": GREY}


def class_colours(classes: Sequence[str]) -> dict[str, str]:
    """The race's tasks get colours near their pads', and other classes the rest of the palette."""
    taken = {_PAD_COLOURS[name] for name in classes if name in _PAD_COLOURS}
    free = itertools.cycle(colour for colour in PALETTE if colour not in taken)
    return {name: _PAD_COLOURS.get(name) or next(free) for name in classes}
