"""Keeps released import paths working. An alias gives the very same module, not a copy."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

# A package takes its modules along.
MOVED = {
    "isp.colorimetry": "isp.dng.colorimetry",
    "isp.opcodes": "isp.dng.opcodes",
    "isp.pipeline.restorer": "isp.legacy.restorer",
    "isp.readers.dng": "isp.dng.reader",
    "isp.readers.dng_color": "isp.dng.color_tags",
    "isp.readers.dng_pixels": "isp.dng.pixels",
    "isp.tags": "isp.dng.tags",
    "isp.writers.dng": "isp.dng.writer",
    "isp_stages.arrays": "isp_stages.basics.arrays",
    "isp_stages.bayer": "isp_stages.basics.bayer",
    "isp_stages.dct": "isp_stages.basics.dct",
    "isp_stages.filters": "isp_stages.basics.filters",
    "isp_stages.jit": "isp_stages.runtime.jit",
    "isp_stages.kernel_cache": "isp_stages.runtime.kernel_cache",
    "isp_stages.simd": "isp_stages.runtime.simd",
    "isp_stages.threads": "isp_stages.runtime.threads",
    "isp_stages.tiles": "isp_stages.runtime.tiles",
}


class _Aliases:
    """An import finder and loader for `MOVED`, and for `stages.*` where `stages` is ours."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        home = name
        if name.startswith("stages.") and sys.modules["stages"].__name__ == "isp_stages":
            home = f"isp_{name}"
        for old, new in MOVED.items():
            if f"{home}.".startswith(f"{old}."):
                home = new + home.removeprefix(old)
        return None if home == name else ModuleSpec(name, self, loader_state=home)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        home = module.__spec__.loader_state
        import_module(home)
        # Importing a loaded sub-module again would hide a function of its name in the package.
        for name in [name for name in list(sys.modules) if f"{name}.".startswith(f"{home}.")]:
            sys.modules[module.__name__ + name.removeprefix(home)] = sys.modules[name]


def _has_ours(folder: str) -> bool:
    files = Path(folder, "stages.py"), Path(folder, "stages", "__init__.py")
    return any(file.is_file() and b"serve_stages()" in file.read_bytes() for file in files)


def _users_stages() -> ModuleSpec | None:
    """A `stages` that lost to ours: it is later on the path, or a folder with no `__init__.py`."""
    spec = PathFinder.find_spec("stages", [folder for folder in sys.path if not _has_ours(folder)])
    if spec is None or spec.origin:
        return spec
    # A folder without code, such as one of stage dumps, is not a package.
    folders = spec.submodule_search_locations = list(spec.submodule_search_locations or ())
    return spec if any(any(Path(folder).rglob("*.py")) for folder in folders) else None


def serve_stages() -> None:
    """Make `import stages` give the user's module if there is one, and otherwise ours."""
    spec = _users_stages()
    sys.modules["stages"] = module_from_spec(spec) if spec else import_module("isp_stages")
    if spec and spec.loader:
        spec.loader.exec_module(sys.modules["stages"])


sys.meta_path.insert(0, _Aliases())
