"""MATLAB's files, of versions 4, 5 and 7.3."""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.matlab.reading import holds_signal, read_matlab

FORMAT = FileFormat(
    "MATLAB",
    (".mat",),
    read_matlab,
    magic=rb"MATLAB \d\.\d MAT-file|.{124}(\0[\1\2]IM|[\1\2]\0MI)",
    compressed=(".mat",),  # Version 4 has no header.
    fits=holds_signal,
    takes_columns=True,
)
