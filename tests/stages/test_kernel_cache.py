import os
import shutil
import subprocess
import sys
from pathlib import Path

import stages

PROBE = """\
from stages.jit import kernel
from stages.probe_constant import VALUE

@kernel
def probe():
    return VALUE
"""


def test_a_kernel_is_reused_until_anything_built_into_it_changes(tmp_path):
    copy = tmp_path / "stages"
    shutil.copytree(Path(stages.__file__).parent, copy, ignore=shutil.ignore_patterns("__py*"))
    (copy / "probe.py").write_text(PROBE)

    def run(value, bounds="0"):
        (copy / "probe_constant.py").write_text(f"VALUE = {value}\n")
        script = "from stages.probe import probe; print(probe(), len(probe.stats.cache_hits))"
        env = {**os.environ, "NUMBA_BOUNDSCHECK": bounds}
        return subprocess.check_output(
            [sys.executable, "-B", "-c", script], cwd=tmp_path, env=env, text=True
        ).split()

    assert [run(1), run(1), run(2), run(2, "1")] == [["1", "0"], ["1", "1"], ["2", "0"], ["2", "0"]]
