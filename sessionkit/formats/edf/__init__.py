"""EDF and BDF."""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.edf.reading import main_file, read_edf
from sessionkit.formats.edf.writing import write_edf

_MAGIC = (
    rb"(?!(?=.*\n)[-+.,;\deE\s]{256})"  # A table in columns of a fixed width may begin in the same way.
    rb"(0[ \0]{7}|\xffBIOSEMI|"
    rb".{184} *\d{3,7}[ \0]*(?<=^.{192}).{44} *-?\d+[ \0]*(?<=^.{244}).{8} *\d+[ \0]*(?<=^.{256}))"
)
"""Programs put all sorts of things into the version field, so the numbers in their places tell the format too."""
_OURS = rb".{87}Startdate \S+ X X sessionkit "

FORMAT = FileFormat(
    "EDF, BDF",
    (".edf", ".bdf"),
    lambda path, _: read_edf(path),
    _MAGIC,
    main_file=main_file,
    write=write_edf,
    signatures={".edf": b"0" + _OURS, ".bdf": b"\xff" + _OURS},
)
