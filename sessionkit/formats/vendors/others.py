"""The rest of what `mne.io.read_raw` opens, as MNE gives it."""

from pathlib import Path

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import FileFormat, RawFile, ReadOptions
from sessionkit.formats.common.through_mne import quiet_mne
from sessionkit.formats.vendors.opening import read_with

_NAMES = {
    ".lay": "Persyst", ".dap": "Curry", ".cdt": "Curry", ".nedf": "Neuroelectrics", ".nxe": "eXimia",
    ".ns3": "Blackrock", ".ahdr": "BrainVision", ".sqd": "KIT", ".con": "KIT", ".ds": "CTF", ".mefd": "MEF",
}  # fmt: skip
_NAMES_IF_OPENED = {
    ".eeg": "Nihon Kohden",
    ".data": "Nicolet",
    ".bin": "MEG",
    ".hdr": "NIRx",
    ".asc": "EyeLink",
}
"""Files of many kinds have these suffixes."""
_OWN_LINES = (".lay", ".dap", ".cdt")


def read_other(path: Path, options: ReadOptions) -> RawFile:
    name = (_NAMES | _NAMES_IF_OPENED)[path.suffix.casefold()]
    return read_with("read_raw", path, name, **_arguments(path))


def _arguments(path: Path) -> dict[str, str]:
    return {"ch_type": "eeg"} if path.suffix.casefold() == ".data" else {}


def _fits(path: Path) -> bool:
    if (suffix := path.suffix.casefold()) not in _NAMES_IF_OPENED:
        return suffix in _NAMES
    try:
        with quiet_mne(path, "") as mne:
            return bool(mne.io.read_raw(path, **_arguments(path)).n_times)
    except SessionkitError:
        return False


FORMATS = (
    FileFormat("Persyst (.lay)", (".lay",), read_other, companions=(".dat",)),
    FileFormat("Curry", (".dap", ".cdt"), read_other, companions=(".dat", ".rs3")),
    FileFormat(
        "others that MNE opens",
        tuple(suffix for suffix in _NAMES if suffix not in _OWN_LINES),
        read_other,
        fits=_fits,
        folders=(".ds", ".mefd"),
    ),
)
