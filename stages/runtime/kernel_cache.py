"""Numba's cache of machine code, made safer to reuse and quicker to load.

It rests on Numba's private classes. `jit` compiles the ordinary way if they have changed.
"""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

# The shortcut below rests on Numba's internals, so later versions take the usual way.
_NEWEST_CHECKED = (0, 68)
_IMPORT = re.compile(rb"^from (\.+|(?:isp_)?stages\.)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _imports(path: Path) -> list[Path]:
    """The modules of this package that `path` imports."""
    found = []
    for start, module, names in _IMPORT.findall(path.read_bytes()):
        base = path.parents[len(start) - 1] if start[:1] == b"." else Path(__file__).parents[1]
        target = base.joinpath(*module.decode().split("."))
        found += [target.with_suffix(".py"), target / "__init__.py"]
        if target.is_dir():
            found += [target / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return [path for path in found if path.is_file()]


@cache
def _source_digest(path: Path) -> str:
    sources = [path]
    for source in sources:
        sources += [other for other in _imports(source) if other not in sources]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


class KernelCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba watches a kernel's own file only, not the helpers and constants built into it."""
        digest = _source_digest(Path(self._py_func.__code__.co_filename))
        return super()._index_key(sig, codegen), digest, numba.config.BOUNDSCHECK

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba first loads its whole compiler, and SciPy, none of which our kernels call."""
        if numba.version_info.short > _NEWEST_CHECKED:
            return super().load_overload(sig, target_context)
        return self._load_overload(sig, target_context)
