"""A calibration as a profile that people can read."""

from collections.abc import Iterable
from typing import Any

from isp.calibration.measure import Calibration
from isp.profile.dump import dump_profile
from isp.profile.schema import FORMAT_VERSION, Profile


def _rounded(values: Iterable[float], digits: int = 4) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def profile_values(result: Calibration, base: Profile) -> dict[str, Any]:
    """What was measured, over whatever `base` changes from the defaults."""
    model = result.model
    values = base.model_dump(mode="json", exclude_defaults=True, exclude={"description", "noise"})
    sensor = values.pop("sensor", {}) | {
        "width": model.data.shape[1],
        "height": len(model.data),
        "pattern": model.pattern,
        "black_level": _rounded(result.black, 6),
        "white_level": result.white,
    }
    table = {
        iso: {"shot": _rounded(result.noise(iso).shot), "read": _rounded(result.noise(iso).read)}
        for iso in result.transfers
    }
    noise = {"by_iso": table} if len(table) > 1 else next(iter(table.values()))
    listed = dict.fromkeys([*base.defects.pixels, *result.defects])
    defects = values.pop("defects", {}) | {"pixels": list(listed)}
    camera = " ".join(filter(None, (model.metadata.make, model.metadata.model))) or "a sensor"
    return {
        "version": FORMAT_VERSION,
        "extends": "default",
        "description": f"Measured from {result.frames} frames of {camera}.",
        "sensor": sensor,
        "noise": noise,
        **values,
        "defects": defects,
    }


def findings(result: Calibration) -> list[str]:
    """How the figures were measured, and where they hold."""
    darks = len(result.dark_frames)
    lines = [
        f"Temporal variance against mean, from {result.frames} frames; x is in DN above black."
    ]
    for iso, transfer in result.transfers.items():
        low, high = transfer.signal_range
        setting = f" at ISO {iso}" if iso else ""
        lines.append(f"Measured{setting} for x from {low:.3g} to {_rounded([high], 3)[0]:g}:")
        names = ["mono"] if result.model.pattern == "MONO" else "RGB"
        for name, gain, read in zip(names, transfer.gain, transfer.read, strict=False):
            lines.append(f"  {name}: variance = {gain:.4g} x + {read:.4g}")
    origin = (
        f"the mean of {darks} dark frames" if darks else "as declared; there were no dark frames"
    )
    lines.append(f"Black level {result.black.mean():.5g}: {origin}.")
    return [*lines, f"Hot or dead pixels found: {len(result.defects)}."]


def profile_text(result: Calibration, base: Profile) -> str:
    return dump_profile(
        profile_values(result, base), ["Written by `isp calibrate`.", *findings(result)]
    )
