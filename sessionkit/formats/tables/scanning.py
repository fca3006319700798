"""The compiled way through the ordinary rows of a long table. A row that is odd in any way is left to `body`."""

import numpy as np

from sessionkit.decoding.kernels.cache import kernel
from sessionkit.formats.tables.cells import AS_CLOCK, AS_NUMBER, AS_TEXT

_TAB, _NEWLINE, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _COLON = b'\t\n "+,-.09:'
_A, _E, _N = b"aen"
_LOWER_CASE = 32
_POWERS = np.array([float(10**exponent) for exponent in range(64)])
_FULL = 10**17


@kernel
def scan(
    text: np.ndarray,
    separator: int,
    decimal: int,
    ways: np.ndarray,
    fewest_cells: int,
    values: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Fills `values`, lines × columns, from bytes that end in a line end. Each column is read in one of the `ways`.

    `taken` gets whether each line could be read. A text's value is 1 if it is the same as in the line before.
    """
    at = 0
    texts = np.zeros((len(ways), 2), np.int64)
    for line in range(len(taken)):
        column, sound, filled = 0, True, False
        while True:
            way = ways[column] if column < len(ways) else -1
            value, end = (
                _number(text, at, decimal) if way == AS_NUMBER and decimal != separator else (np.inf, at)
            )
            if value != np.inf and (text[end] == _NEWLINE or text[end] == separator != _SPACE):
                values[line, column], filled, at = value, True, end
            else:
                first, last, at = _cell(text, at, separator)
                if last < first or (way < 0 and last > first):
                    sound = False
                elif way == AS_TEXT:
                    values[line, column] = line > 0 and _same(
                        text, first, last, texts[column, 0], texts[column, 1]
                    )
                    texts[column, 0], texts[column, 1] = first, last
                elif way in (AS_NUMBER, AS_CLOCK):
                    value = (
                        _clock(text, first, last) if way == AS_CLOCK else _filling(text, first, last, decimal)
                    )
                    values[line, column] = value
                    sound, filled = sound and value != np.inf, filled or last > first
            column, at = column + 1, at + 1
            if text[at - 1] == _NEWLINE:
                break
        for absent in range(column, len(ways)):
            values[line, absent] = np.nan
            if ways[absent] == AS_TEXT:
                values[line, absent] = line > 0 and texts[absent, 0] == texts[absent, 1]
                texts[absent, 1] = texts[absent, 0]
        taken[line] = sound and filled and column >= fewest_cells


@kernel
def _cell(text: np.ndarray, at: int, separator: int) -> tuple[int, int, int]:
    """The bounds of a cell without its spaces and quotes, and where its separator is. Odd quotes give no bounds."""
    other = _TAB if separator == _SPACE else separator
    while text[at] == _SPACE or (text[at] == _TAB and separator == _SPACE):
        at += 1
    quoted = text[at] == _QUOTE
    first = at = at + quoted
    while quoted and text[at] != _QUOTE and text[at] != _NEWLINE:
        at += 1
    closing = at
    while text[np.uint64(at)] not in (separator, other, _NEWLINE):
        at += 1
    if quoted:
        return (first, closing, at) if at == closing + 1 else (1, 0, at)
    last = at
    while last > first and text[last - 1] == _SPACE:
        last -= 1
    while separator == _SPACE and text[at] != _NEWLINE and text[at + 1] in (_SPACE, _TAB, _NEWLINE):
        at += 1
    return first, last, at


@kernel
def _filling(text: np.ndarray, first: int, last: int, decimal: int) -> float:
    """The number that fills a cell. Infinity where it holds anything else."""
    if first == last or _is_nan(text, first, last):
        return np.nan
    value, end = _number(text, first, decimal)
    return value if end == last else np.inf


@kernel
def _number(text: np.ndarray, at: int, decimal: int) -> tuple[float, int]:
    """The plain number that begins there, or else infinity; and where it ends."""
    at += text[at] == _SPACE
    sign = -1.0 if text[at] == _MINUS else 1.0
    first = at = at + ((text[at] == _MINUS) | (text[at] == _PLUS))
    digits, power, at = _digits(text, at, 0)
    if text[at] == decimal:
        first, point = first + 1, at + 1
        digits, dropped, at = _digits(text, point, digits)
        power -= at - point - dropped
    if at == first:
        return np.inf, at
    if text[at] | _LOWER_CASE == _E:
        first = at + 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        exponent, _, end = _digits(text, first, 0)
        power, at = power + (-exponent if text[at + 1] == _MINUS else exponent), end
    if at == first or abs(power) >= len(_POWERS):
        return np.inf, at
    return sign * (digits * _POWERS[power] if power > 0 else digits / _POWERS[-power]), at


@kernel
def _digits(text: np.ndarray, at: int, number: int) -> tuple[int, int, int]:
    """`number` with the next digits appended, how many more had no room in it, and where they end."""
    dropped = 0
    while _ZERO <= text[np.uint64(at)] <= _NINE:  # Without a sign, an index needs no check.
        if number < _FULL:
            number = 10 * number + (text[np.uint64(at)] - _ZERO)
        else:
            dropped += 1
        at += 1
    return number, dropped, at


@kernel
def _is_nan(text: np.ndarray, at: int, last: int) -> bool:
    if last - at != 3 or text[at] | _LOWER_CASE != _N:
        return False
    return text[at + 1] | _LOWER_CASE == _A and text[at + 2] | _LOWER_CASE == _N


@kernel
def _clock(text: np.ndarray, at: int, last: int) -> float:
    """As `cells.clock_seconds`, for hours, minutes and seconds of two digits each. Infinity for all else."""
    first = at
    while at < last and text[at] != _COLON:
        at += 1
    if at - first < 2 or at + 6 > last or text[at + 3] != _COLON:
        return np.inf
    end, decimal = at + 6, _COMMA if text[at + 6] == _COMMA else _POINT
    while end < last and (_ZERO <= text[end] <= _NINE or text[end] in (decimal, _COLON)):
        end += 1
    minutes = 60 * _filling(text, at - 2, at, _POINT) + _filling(text, at + 1, at + 3, _POINT)
    return 60 * minutes + _filling(text, at + 4, end, decimal)


@kernel
def _same(text: np.ndarray, first: int, last: int, other_first: int, other_last: int) -> bool:
    same = last - first == other_last - other_first
    for index in range(last - first if same else 0):
        same &= text[first + index] == text[other_first + index]
    return same
