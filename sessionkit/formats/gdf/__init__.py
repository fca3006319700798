"""GDF."""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.gdf.reading import read_gdf
from sessionkit.formats.gdf.writing import write_gdf

FORMAT = FileFormat(
    "GDF",
    (".gdf",),
    lambda path, _: read_gdf(path),
    b"GDF",
    write=write_gdf,
    signatures={".gdf": rb"GDF 2.20.{80}sessionkit\0", ".json": rb'\{\s*"events": \[(\]|\s*\{\s*"code": )'},
)
