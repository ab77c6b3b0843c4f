"""The one compilation policy of every Numba kernel.

Kernels are single-threaded and release the GIL; `threads` spreads them over the cores.
Fast-math stays off, so that a pixel gets the same value in a vector loop as in its scalar tail
and no result depends on where a tile begins. Kernels allocate nothing, so Numba's reference
counting, which costs atomic operations around every view and helper call, is off.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_POLICY = {"error_model": "numpy", "_nrt": False}


class _Dispensable:
    """Stands for a cache, any failure of which costs only a compile."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *args: Any) -> Any:
        try:
            return self._cache.load_overload(*args)
        except Exception:
            # A damaged index would refuse the new code as well.
            with suppress(Exception):
                self._cache.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*args)


def kernel(function: Function) -> Function:
    """Compile `function` at its first call and keep the machine code on disk."""
    compiled = numba.njit(nogil=True, **_POLICY)(function)
    # Every run compiles if no cache folder is writable, or Numba's private classes have changed.
    with suppress(Exception):
        from .kernel_cache import KernelCache

        compiled._cache = _Dispensable(KernelCache(function))
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A helper for kernels, merged into each caller by LLVM."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**_POLICY, **options)(function))


def specialised(function: Function, *constants: object) -> Function:
    """`kernel` for a closure over `constants`, with a cache file of its own.

    Processes that compile different closures into one shared file can mix up their entries.
    """
    function.__qualname__ = "_".join([function.__name__, *map(str, constants)])
    return kernel(function)


def on_first_compilation(callback: Callable[[], None]) -> None:
    """Call `callback` when a kernel is first compiled rather than loaded from the cache."""

    class Listener(event.Listener):
        called = False

        def on_start(self, _: Any) -> None:
            if not self.called:
                self.called = True
                callback()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())
