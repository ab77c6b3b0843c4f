"""Numba's cache of machine code, made safer to reuse and quicker to load."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

# The shortcut below rests on Numba's internals, so later versions take the usual way.
_NEWEST_CHECKED = (0, 68)


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class KernelCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba watches a kernel's own file only, not the helpers and constants built into it."""
        return super()._index_key(sig, codegen), _source_digest(), numba.config.BOUNDSCHECK

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba first loads its whole compiler, and SciPy, none of which our kernels call."""
        if numba.version_info.short > _NEWEST_CHECKED:
            return super().load_overload(sig, target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
