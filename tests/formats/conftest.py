import pytest

from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read


@pytest.fixture
def opened(tmp_path):
    """Saves bytes under a name, and reads that file."""

    def call(content, name="file", **options):
        (tmp_path / name).write_bytes(content)
        return read(tmp_path / name, ReadOptions(**options))

    return call
