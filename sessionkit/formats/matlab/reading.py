"""Choosing the reader for a MATLAB file by what it holds."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.errors import warn
from sessionkit.formats.common.columns import chosen_columns
from sessionkit.formats.common.raw_file import RawFile, ReadOptions, no_samples
from sessionkit.formats.matlab.arrays import SIGNAL_NAMES, could_be_signal, read_array
from sessionkit.formats.matlab.biosig import read_biosig
from sessionkit.formats.matlab.bnci import read_bnci
from sessionkit.formats.matlab.layouts import read_berlin, read_openvibe
from sessionkit.formats.matlab.loading import has_header, is_cut_short, load, outline
from sessionkit.formats.matlab.variables import Variables, bare_name

_EEGLAB_FIELDS = {"data", "nbchan", "pnts", "srate", "chanlocs"}
_NUMBER_CLASSES = r"double|single|u?int\d+"
_LEAST_BYTES = 50_000
"""A smaller file with only a struct of an unusual name is taken for settings or results."""


def read_matlab(path: Path, options: ReadOptions) -> RawFile:
    from sessionkit.formats.eeglab import read_eeglab  # It imports this package.

    content = load(path)
    variables = Variables(content, path.name, is_cut_short(path))
    if _holds_eeglab(variables) and (options.stream or "EEG").casefold() in ("eeg", "eeg.data", "data"):
        return _in_columns(read_eeglab(path, options), options, path.name)
    with np.errstate(all="ignore"):
        found = (
            read_bnci(content, options, path.name)
            or read_berlin(variables, options)
            or read_openvibe(variables, options)
            or read_biosig(variables, options)
            or read_array(variables, options)
        )
    if not found.stored.size:
        raise no_samples(path.name)
    if found.format == "MATLAB" and any(bare_name(name) == "nbchan" for name in variables):
        warn(f"{path.name} is read as a plain array. To read it as EEGLAB does, save the struct as EEG.")
    return _in_columns(found, options, path.name)


def holds_signal(path: Path) -> bool:
    """By the names and shapes of its variables alone."""
    if not has_header(path) and path.suffix.casefold() != ".mat":
        return False
    try:
        return any(_may_hold(*variable, path) for variable in outline(path))
    except Exception:  # It may be a damaged recording, and reading it will say so.
        return True


def _may_hold(name: str, shape: tuple[int, ...], kind: str, path: Path) -> bool:
    if kind in ("struct", "cell"):
        return bool(re.fullmatch(SIGNAL_NAMES, bare_name(name))) or path.stat().st_size >= _LEAST_BYTES
    return bool(re.fullmatch(_NUMBER_CLASSES, kind)) and could_be_signal(name, shape)


def _holds_eeglab(names: Collection[str]) -> bool:
    """A set is the struct `EEG`, or its fields saved one by one."""
    return any(
        {name.removeprefix(start).partition(".")[0] for name in names if name.startswith(start)}
        >= _EEGLAB_FIELDS
        for start in ("EEG.", "")
    )


def _in_columns(found: RawFile, options: ReadOptions, origin: str) -> RawFile:
    """With the channels of `--columns` only, and with those that hold the markers."""
    if not options.columns:
        return found
    names = [channel.name or f"Ch{number}" for number, channel in enumerate(found.channels, 1)]
    chosen = chosen_columns(options.columns, names, origin)
    marking = find_channels([options.markers or ""], names)
    chosen += [index for index in marking if index is not None and index not in chosen]
    channels = [replace(found.channels[index], name=names[index]) for index in chosen]
    return replace(found, channels=channels, stored=found.stored[:, chosen])
