"""The table of other programs' formats. To add one, give it a file or a folder here, and a line below."""

import re
from importlib import import_module
from itertools import chain
from pathlib import Path

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.storage.files import first_bytes

_MODULES = (
    (
        "sessionkit.formats.gdf",
        "sessionkit.formats.edf",
        "sessionkit.formats.xdf",
        "sessionkit.formats.brainvision",
        "sessionkit.formats.fif",
        "sessionkit.formats.eeglab",
    ),
    (
        "sessionkit.formats.openvibe",
        "sessionkit.formats.bci2000",
        "sessionkit.formats.vendors.cnt",
        "sessionkit.formats.vendors.egi",
        "sessionkit.formats.vendors.others",
    ),
    (
        "sessionkit.formats.matlab",
        "sessionkit.formats.tables",
    ),
)


def _formats_in(name: str) -> tuple[FileFormat, ...]:
    module = import_module(name)
    return getattr(module, "FORMATS", None) or (module.FORMAT,)


GROUPS = tuple(tuple(each for name in group for each in _formats_in(name)) for group in _MODULES)
"""A folder gives the files of the first group that it has. The others tend to be copies, labels and logs."""
FORMATS: tuple[FileFormat, ...] = tuple(chain(*GROUPS))


def format_of(path: Path) -> FileFormat | None:
    """By the file's first bytes, or else by its name, or else by a look into it.

    A format with `fits` holds all sorts of things, so it comes after the others: EEGLAB's .set is a MATLAB file.
    Its name counts last, so that its reader can say what is wrong with the file.
    """
    name = path.name.casefold()
    if path.is_dir():
        return next((each for each in FORMATS if name.endswith(each.folders)), None)
    by_bytes = _by_bytes(path)
    by_name = [each for each in FORMATS if name.endswith(each.compressed if each.magic else each.suffixes)]
    sure = (each for each in (*by_bytes, *by_name) if not each.fits)
    by_look = (each for each in FORMATS if each.fits and not each.magic and each.fits(path))
    return next(chain(sure, by_bytes, by_look, by_name), None)


def known_by_bytes(path: Path) -> bool:
    """Whether both its first bytes and its name are those of one format."""
    return any(path.name.casefold().endswith(each.suffixes) for each in _by_bytes(path))


def is_folder_format(path: Path) -> bool:
    """Whether it is a folder that is one recording, such as EGI's .mff."""
    return path.is_dir() and format_of(path) is not None


def _by_bytes(path: Path) -> list[FileFormat]:
    head = first_bytes(path, 256)
    return [each for each in FORMATS if each.magic and re.match(each.magic, head, re.DOTALL)]
