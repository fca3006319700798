"""EDF and BDF."""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.edf.reading import read_edf
from sessionkit.formats.edf.writing import write_edf

_OURS = rb".{87}Startdate \S+ X X sessionkit "

FORMAT = FileFormat(
    "EDF, BDF",
    (".edf", ".bdf"),
    lambda path, _: read_edf(path),
    rb"0[ \0]{7}|\xffBIOSEMI",
    write=write_edf,
    signatures={".edf": b"0" + _OURS, ".bdf": b"\xff" + _OURS},
)
