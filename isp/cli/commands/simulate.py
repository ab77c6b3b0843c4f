"""`isp simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from isp.cli import console
from isp.cli.options import OverwriteOption
from isp.errors import InputError, UsageError


def simulate(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="A .dng (numbered if there are several), or a folder."),
    ],
    image: Annotated[
        Path | None, typer.Argument(help="An sRGB picture. By default, the built-in chart.")
    ] = None,
    shot: Annotated[float, typer.Option(min=0, max=1, help="Variance per unit of signal.")] = 2e-3,
    read: Annotated[float, typer.Option(min=0, max=1, help="Variance at black.")] = 2e-5,
    frames: Annotated[int, typer.Option(min=1, max=100_000, help="Frames of the same scene.")] = 1,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")] = 0,
    drift: Annotated[float, typer.Option(min=0, max=200, help="Greatest shift, in pixels.")] = 0,
    pattern: Annotated[str, typer.Option(help="RGGB, BGGR, GRBG, GBRG or MONO.")] = "RGGB",
    black_level: Annotated[int, typer.Option(min=0, max=8192, help="White is 16383.")] = 1024,
    noise_profile: Annotated[bool, typer.Option(help="Declare the noise in the file.")] = True,
    overwrite: OverwriteOption = False,
) -> None:
    """Turn a picture into noisy DNGs with known noise."""
    import numpy as np

    from isp.dng.writer import write_dng
    from isp.readers.pictures import read_picture
    from isp.simulation.chart import draw_chart
    from isp.simulation.drift import drift_path, shifted
    from isp.simulation.sensor import SimulatedSensor
    from isp.writers.atomic import atomic_file, check_output
    from isp_stages.basics.bayer import PATTERNS

    if pattern.upper() not in (*PATTERNS, "MONO"):
        raise UsageError(f"--pattern {pattern}: choose from {', '.join(PATTERNS)}, MONO")
    if np.isnan([shot, read, drift]).any():
        raise UsageError("--shot, --read and --drift must be numbers")
    paths = _frame_paths(output, frames)
    for path in paths:
        check_output(path, overwrite=overwrite, inputs=[image])
    picture = read_picture(image) if image else draw_chart()
    if min(picture.shape[:2]) < 2:
        raise InputError(f"{image}: is smaller than 2 x 2 pixels; use a larger picture")

    sensor = SimulatedSensor(shot, read, pattern.upper(), black_level, declares_noise=noise_profile)
    rng = np.random.default_rng(seed)
    scenes = shifted(sensor.light(picture), drift_path(frames, drift, rng.spawn(1)[0]))
    with console.progress_bar("Simulating") as progress:
        for done, (path, light) in enumerate(zip(paths, scenes, strict=True), 1):
            with atomic_file(path, overwrite=overwrite) as file:
                write_dng(file, sensor.expose(light, rng))
            progress(done, frames)
    console.say(f"Wrote {paths[0]}" + (f" to {paths[-1]}" if frames > 1 else ""))


def _frame_paths(output: Path, frames: int) -> list[Path]:
    if output.is_dir() or not output.suffix:
        output = output / "frame.dng"
    elif output.suffix.lower() != ".dng":
        raise UsageError(f"{output}: simulate writes DNG; end -o in .dng, or name a folder")
    elif frames == 1:
        return [output]
    digits = max(3, len(str(frames - 1)))
    return [output.with_stem(f"{output.stem}_{index:0{digits}}") for index in range(frames)]
