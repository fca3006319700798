"""The table of other programs' formats. To add one, give it a file or a folder here, and a line below."""

import re
from importlib import import_module
from itertools import chain

from sessionkit.formats.common.raw_file import FileFormat

_MODULES = (
    "sessionkit.formats.gdf",
    "sessionkit.formats.edf",
    "sessionkit.formats.xdf",
    "sessionkit.formats.brainvision",
    "sessionkit.formats.fif",
    "sessionkit.formats.eeglab",
)

FORMATS: tuple[FileFormat, ...] = tuple(import_module(module).FORMAT for module in _MODULES)
SUFFIXES = tuple(suffix for each in FORMATS for suffix in each.suffixes)


def format_of(name: str, head: bytes) -> FileFormat | None:
    """By the file's first bytes, or else by its name."""
    by_bytes = (each for each in FORMATS if each.magic and re.match(each.magic, head, re.DOTALL))
    by_name = (
        each for each in FORMATS if name.casefold().endswith(each.compressed if each.magic else each.suffixes)
    )
    return next(chain(by_bytes, by_name), None)
