"""XDF."""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.xdf.reading import read_xdf

FORMAT = FileFormat(
    "XDF",
    (".xdf", ".xdfz", ".xdf.gz"),
    read_xdf,
    b"XDF:",
    (".xdfz", ".xdf.gz"),
)
