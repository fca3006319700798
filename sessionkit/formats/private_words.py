"""Finds a person's name, host names and dates in a text, and spares the ordinary words that contain them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise

from sessionkit.channels import KINDS, is_site
from sessionkit.formats.common.header_text import ascii_text
from sessionkit.labels import TASKS

_VOCABULARY = """
    pilot subject participant session sessionkit run task class trial start stop end cue cross beep pause break
    calibration screening training feedback game free test demo sim simulated baseline basket switch hybrid race
    drive arrival false press finish target wheelchair arm cursor outside
    hit miss stray target button click foot both arm up down eyes open closed relax idle imagery motor brain bci
    sample samples lost gap bad marker markers event events stimulus response comment segment new note block blocked
    channel channels status mean control command mouse buttons sent mode held quality joystick localhost data
"""
_ORDINARY = frozenset([*TASKS, *KINDS, *_VOCABULARY.split()])
_ANY_DATE = re.compile(r"(?<!\d)\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[\d:.]*)?(?!\d)")
_SIGNS = r"(?:[^\w\t\n]|_){0,2}"
_TIME = r"(?:[t_-]?\d{4}(?:\d\d)?(?!\d))?"
_SPELLINGS = (
    str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa", "æ": "ae"}),
    str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i"}),
)
_LONG, _SHORT = 5, 3
"""A name of 5 letters counts anywhere. One of 3 also counts where it is glued to an ordinary word."""

Span = tuple[int, int]


class PrivateWords:
    """`people` count whole and in parts, `names` only whole, and `days` in their usual spellings."""

    def __init__(self, people: Iterable[str], names: Iterable[str], days: Iterable[date]) -> None:
        people = [unicodedata.normalize("NFC", name) for name in people]
        whole = [*people, *(part for name in people for part in _parts(name)), *names]
        whole += [name.casefold().translate(table) for name in whole for table in _SPELLINGS]
        whole += [plain for name in whole if _letters(plain := ascii_text(name, 200)) >= _SHORT]
        words = {tuple(re.findall(r"[^\W_]+", _folded(name)[0])) for name in whole if _is_a_name(name)}
        orders = ("{0:%Y} {0:%m} {0:%d}", "{0:%d} {0:%m} {0:%Y}", "{0:%m} {0:%d} {0:%Y}")
        patterns = [_SIGNS.join(map(re.escape, word)) for word in words if word]
        patterns += [_SIGNS.join(order.format(day).split()) + _TIME for day in days for order in orders]
        self._patterns = list(map(re.compile, patterns))

    def replaced(self, text: str) -> str:
        """With an X for each private word, and for any ISO date."""
        spans = sorted([*self._spans(text), *(found.span() for found in _ANY_DATE.finditer(text))])
        pieces, done = [], 0
        for start, end in spans:
            if start >= done:
                pieces += [text[done:start], "X"]
            done = max(done, end)
        return "".join(pieces) + text[done:]

    def found_in(self, text: str) -> list[str]:
        """The words of `text` that are private, or that hold a private word."""
        found = []
        for start, end in sorted(self._spans(text)):
            before, after = _glued(text, start, end)
            found.append(before + text[start:end] + after)
        return list(dict.fromkeys(found))

    def _spans(self, text: str) -> Iterator[Span]:
        folded, origins = _folded(text)
        for pattern in self._patterns:
            for found in pattern.finditer(folded):
                start = origins[found.start()]
                end = max(origins[found.end()], origins[found.end() - 1] + 1)
                if _counts(text, start, end):
                    yield start, end


def is_ordinary(name: str) -> bool:
    """Whether it is a word that runs are described with, or an electrode's site."""
    return name.casefold() in _ORDINARY or is_site(name) or bool(re.fullmatch(r"ch\d+", name.casefold()))


def _is_a_name(text: str) -> bool:
    """A pilot called 1, T1 or Rest must not take the markers of that name along."""
    return _letters(text) > 1 and not is_ordinary(text)


def _counts(text: str, start: int, end: int) -> bool:
    """Whether this stretch, which is spelled like a private word, is one."""
    word = text[start:end]
    before, after = _glued(text, start, end)
    site = word + re.split(r"\D", text[end : end + 3])[0]
    if (
        before[-1:].isdigit()
        or after[:1].isdigit()
        or is_ordinary(before + word + after)
        or is_ordinary(site)
    ):
        return False
    if not (before or after):
        return True
    if any(_is_boundary(text, at) for at in range(start + 1, end)):  # `Anna B` is not in `Anna Both`.
        return False
    if _letters(word) >= _LONG or word.upper() == word.lower():
        return True
    return _letters(word) >= _SHORT and all(rest.casefold() in _ORDINARY for rest in (before, after) if rest)


def _glued(text: str, start: int, end: int) -> tuple[str, str]:
    """What belongs to the same word before this stretch, and after it."""
    first, last = start, end
    while not _is_boundary(text, first):
        first -= 1
    while not _is_boundary(text, last):
        last += 1
    return text[first:start], text[end:last]


def _is_boundary(text: str, at: int) -> bool:
    """Words end at signs, between letters and digits, and where camel case starts a new one."""
    if not 0 < at < len(text):
        return True
    left, right = text[at - 1], text[at]
    if unicodedata.combining(right):
        return False
    left = "a" if unicodedata.combining(left) else left
    if not (left.isalnum() and right.isalnum()) or left.isdigit() != right.isdigit():
        return True
    return right.isupper() and (not left.isupper() or text[at + 1 : at + 2].islower())


def _parts(name: str) -> list[str]:
    """The words between signs, and those within camel case."""
    cuts = [at for at in range(len(name) + 1) if _is_boundary(name, at)]
    return [*re.split(r"[\W_]+", name), *(name[start:end] for start, end in pairwise(cuts))]


def _folded(text: str) -> tuple[str, list[int]]:
    """Without letter case and accents, and for each of its characters and its end the place in `text`."""
    if text.isascii():
        return text.lower(), list(range(len(text) + 1))
    kept = [
        (letter, at)
        for at, character in enumerate(text)
        for letter in unicodedata.normalize("NFKD", character).casefold()
        if not unicodedata.combining(letter)
    ]
    return "".join(letter for letter, _ in kept), [*(at for _, at in kept), len(text)]


def _letters(text: str) -> int:
    return sum(letter.isalpha() for letter in text)
