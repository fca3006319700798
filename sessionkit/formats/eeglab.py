"""EEGLAB's files, read through MNE."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from sessionkit.formats.common.raw_file import FileFormat, RawFile, ReadOptions, beside
from sessionkit.formats.common.records import damaged
from sessionkit.formats.common.through_mne import as_stored, quiet_mne, raw_file_of
from sessionkit.formats.meaning.channel_kinds import declared_kind


def read_eeglab(path: Path, options: ReadOptions) -> RawFile:
    # SciPy's MATLAB reader can crash the interpreter on a damaged file, so another process tries it first.
    trial = [sys.executable, "-P", "-c", "import sys, scipy.io; scipy.io.loadmat(sys.argv[1])", str(path)]
    if subprocess.run(trial, capture_output=True, check=False).returncode not in (0, 1):
        raise damaged(path.name, "it is no sound MATLAB file")
    with TemporaryDirectory() as folder, quiet_mne(path, "continuous EEGLAB") as mne:
        readable = path
        if path.suffix != ".set":  # MNE knows the extensions in lower case only.
            readable = Path(folder, f"{path.stem}.set")
            for suffix in (".set", ".fdt"):
                if part := beside(path, path.stem + suffix):
                    shutil.copyfile(part, readable.with_suffix(suffix))
        raw = mne.io.read_raw_eeglab(readable)
        found, types = (
            raw_file_of("EEGLAB", raw, raw.annotations, path.name),
            _types(readable, len(raw.ch_names)),
        )
    units = ["" if declared_kind(type_) == "trigger" else "µV" for type_ in types]
    return as_stored(found, units, types)


def _types(path: Path, count: int) -> list[str]:
    """MNE makes EEG of every type that it does not know. A number there is only the place in a list of electrodes."""
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "chanlocs"])
    places = content.get("EEG", content).get("chanlocs")
    types = places.get("type", []) if isinstance(places, dict) else []
    types = [types] if isinstance(types, str) else list(types)
    types = types if len(types) == count else [""] * count
    return [type_ if isinstance(type_, str) and not type_.isdigit() else "" for type_ in types]


FORMAT = FileFormat("EEGLAB (.set)", (".set",), read_eeglab, companions=(".fdt",))
