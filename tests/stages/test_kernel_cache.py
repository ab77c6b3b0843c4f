import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stages

PROBE = """\
from .probe_constant import VALUE
from .runtime.jit import kernel

@kernel
def probe():
    return VALUE
"""
SCRIPT = "from isp_stages.probe import probe; print(probe(), len(probe.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    """Gives the probe kernel's value, and whether it came from the cache."""
    copy = tmp_path / "isp_stages"
    shutil.copytree(Path(stages.__path__[0]), copy, ignore=shutil.ignore_patterns("__py*"))
    (copy / "probe.py").write_text(PROBE)

    def run(value, bounds="0", first=""):
        (copy / "probe_constant.py").write_text(f"VALUE = {value}\n")
        env = {**os.environ, "NUMBA_BOUNDSCHECK": bounds, "NUMBA_CACHE_DIR": str(tmp_path / "kept")}
        command = [sys.executable, "-B", "-c", f"{first}\n{SCRIPT}"]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    return run


def test_a_kernel_is_reused_until_anything_built_into_it_changes(run):
    assert [run(1), run(1), run(2), run(2, "1")] == [["1", "0"], ["1", "1"], ["2", "0"], ["2", "0"]]


@pytest.mark.parametrize(
    "change",
    [
        "import numba.experimental.function_type; del caching.FunctionCache",
        "del caching.Cache._load_overload",
        "caching.Cache._index_key = lambda self: 0",
        "caching.FunctionCache.__init__ = lambda self, function, more: None",
    ],
)
def test_kernels_compile_if_numbas_private_classes_change(run, change):
    assert run(3, first=f"from numba.core import caching; {change}") == ["3", "0"]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_costs_one_compile(run, tmp_path, files):
    run(1)
    for path in (tmp_path / "kept").rglob(files):
        os.truncate(path, path.stat().st_size // 2)
    assert [run(1), run(1)] == [["1", "0"], ["1", "1"]]
