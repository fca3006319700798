"""Opening a MATLAB file of any version, which may be damaged. EEGLAB's sets are such files too."""

import struct
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.records import damaged
from sessionkit.processes import crashes
from sessionkit.storage.files import first_bytes

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_VERSION_73 = (b"\0\2IM", b"\2\0MI")
_MOST_GROWTH = 1100
"""MATLAB's compression makes nothing smaller than this."""


def check_readable(path: Path) -> None:
    """SciPy's reader can crash the interpreter on a damaged file, so another process tries it first."""
    if _version(path) in _VERSION_73:
        return
    if crashes("import sys, scipy.io; scipy.io.loadmat(sys.argv[1])", path):
        raise damaged(path.name, "it is no sound MATLAB file")


def load(path: Path) -> dict[str, Any]:
    """The variables. A struct is a dict, a cell array is a list, and no array has an axis of length 1."""
    whole = _whole_bytes(path)
    if whole == path.stat().st_size:
        return _load(path)
    if whole <= _HEADER_BYTES:
        raise damaged(path.name, "it was cut short inside its first variable")
    warn(f"{path.name} was cut short. Only the variables that are whole are read.")
    with TemporaryDirectory() as folder:
        (part := Path(folder, path.name)).write_bytes(first_bytes(path, whole))
        return _load(part)


def is_cut_short(path: Path) -> bool:
    return _whole_bytes(path) != path.stat().st_size


def outline(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and MATLAB class, without reading its values."""
    if _version(path) not in _VERSION_73:
        from scipy.io import whosmat

        return list(whosmat(str(path), appendmat=False))
    import h5py

    with h5py.File(path) as file:
        own = {
            n: file[n] for n in file if n[0] != "#" and isinstance(file.get(n, getlink=True), h5py.HardLink)
        }
        return [
            (name, getattr(item, "shape", ())[::-1], bytes(item.attrs.get("MATLAB_class", b"")).decode())
            for name, item in own.items()
        ]


def has_header(path: Path) -> bool:
    return _version(path) in (*_BYTE_ORDERS, *_VERSION_73)


def _version(path: Path) -> bytes:
    return first_bytes(path, _HEADER_BYTES)[_HEADER_BYTES - 4 :]


def _whole_bytes(path: Path) -> int:
    """Where the last whole variable ends. In version 5, each begins with its type and its size."""
    size, end = path.stat().st_size, _HEADER_BYTES
    if not (order := _BYTE_ORDERS.get(_version(path))):
        return size
    with path.open("rb") as file:
        while end + 8 <= size:
            file.seek(end + 4)
            (length,) = struct.unpack(f"{order}I", file.read(4))
            if not length or end + 8 + length > size:
                break
            end += 8 + length
    return end


def _load(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    check_readable(path)
    try:
        if _version(path) in _VERSION_73:
            _check_hdf5(path)
        with warnings.catch_warnings(action="ignore"):  # They are about objects, which hold no signal for us.
            content = read_mat(path)
    except SessionkitError:
        raise
    except Exception as error:  # The readers fail on a bad file in too many ways to list.
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise damaged(path.name, f"it cannot be read as a MATLAB file ({reason})") from None
    # SciPy calls an object None, and cannot read it.
    return {name: value for name, value in content.items() if name[:1].isalpha() and name != "None"}


def _check_hdf5(path: Path) -> None:
    """HDF5 can point into other files, and can claim arrays that it does not hold. MATLAB does neither."""
    import h5py

    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        items = [file, *(file[name] for name in names)]
        arrays = [item for item in items if isinstance(item, h5py.Dataset)]
        links = (g.get(name, getlink=True) for g in items if isinstance(g, h5py.Group) for name in g)
        if any(a.external or a.is_virtual for a in arrays) or h5py.ExternalLink in map(type, links):
            raise damaged(path.name, "it points to other files")
        if (claimed := sum(array.nbytes for array in arrays)) > _MOST_GROWTH * path.stat().st_size:
            raise damaged(path.name, f"it claims {claimed} bytes of numbers, and is far too small for that")
