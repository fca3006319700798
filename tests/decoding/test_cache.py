"""The cache of compiled kernels, on a package of two tiny kernels that uses the real cache module."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sessionkit.decoding.kernels import cache

INNER = "from tiny.kernels.cache import kernel\n@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = (
    "from tiny.kernels.cache import kernel\nfrom tiny.kernels.inner import inner\n"
    "@kernel\ndef outer(x):\n    return 2 * inner(x)\n"
)
CALL = "from tiny.kernels.outer import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    folder = tmp_path / "tiny/kernels"
    folder.mkdir(parents=True)
    shutil.copy(cache.__file__, folder)
    (folder / "inner.py").write_text(INNER.format(1))
    (folder / "outer.py").write_text(OUTER)
    return folder


def result_and_cache_hits(folder: Path):
    output = subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=folder.parents[1], timeout=120)
    return tuple(map(int, output.split()))


@pytest.mark.long
def test_an_edit_to_a_kernel_in_another_file_is_never_hidden_by_the_cache(kernels):
    assert result_and_cache_hits(kernels) == (4, 0)
    assert result_and_cache_hits(kernels) == (4, 1)
    (kernels / "inner.py").write_text(INNER.format(5))
    assert result_and_cache_hits(kernels) == (12, 0)


def flip_a_byte(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.long
def test_a_damaged_cache_is_built_again(kernels):
    result_and_cache_hits(kernels)
    for pattern, damage in (("*.nbi", lambda content: b""), ("*.nbc", flip_a_byte)):
        for path in kernels.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert result_and_cache_hits(kernels) == (4, 0)
    assert result_and_cache_hits(kernels) == (4, 1)
