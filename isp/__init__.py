"""A raw image pipeline built around statistical-nearest-neighbour denoising."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isp.errors import InputError, IspError, OutputError, ProfileError

if TYPE_CHECKING:
    from isp.denoising import denoise
    from isp.frame import Frame
    from isp.pipeline.process import Result, process
    from isp.profile.loader import load_profile
    from isp.readers import load
    from isp.stacking import stack
    from stages.noise.model import NoiseModel

__version__ = "0.1.0"
__all__ = [
    "Frame",
    "InputError",
    "IspError",
    "NoiseModel",
    "OutputError",
    "ProfileError",
    "Result",
    "denoise",
    "load",
    "load_profile",
    "process",
    "stack",
]

# Imported at first use, so that `isp --help` does not wait for NumPy and Numba.
_HOMES = {
    "Frame": "isp.frame",
    "NoiseModel": "stages.noise.model",
    "Result": "isp.pipeline.process",
    "denoise": "isp.denoising",
    "load": "isp.readers",
    "load_profile": "isp.profile.loader",
    "process": "isp.pipeline.process",
    "stack": "isp.stacking",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'isp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
