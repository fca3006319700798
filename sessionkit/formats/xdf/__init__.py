"""XDF."""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.xdf.reading import read_xdf

FORMAT = FileFormat(
    "XDF",
    (".xdf", ".xdfz", ".xdf.gz"),
    lambda path, options: read_xdf(path, options.stream),
    b"XDF:",
    (".xdfz", ".xdf.gz"),
)
