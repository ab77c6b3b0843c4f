"""`isp stack`."""

from pathlib import Path
from typing import Annotated

import typer

from isp.cli import console
from isp.cli.options import FramesArgument, JsonOption, OverwriteOption, ProfileOption, SetOption
from isp.errors import UsageError


def stack(
    frames: FramesArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .dng, or .npy for float32.")],
    profile: ProfileOption = "default",
    overrides: SetOption = None,
    flicker: Annotated[bool, typer.Option(help="Allow for changes in the light.")] = True,
    reject: Annotated[bool, typer.Option(help="Leave out passing objects and outliers.")] = True,
    align: Annotated[bool, typer.Option(help="Undo drift of a few pixels.")] = True,
    unclip: Annotated[bool, typer.Option(help="Correct the bias of clipping.")] = True,
    plain: Annotated[bool, typer.Option("--plain", help="The plain mean: all four off.")] = False,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Average frames of a still scene into ground truth."""
    import numpy as np

    from isp import stacking
    from isp.dng.writer import spread_to_16_bits, write_dng
    from isp.profile.loader import load_profile
    from isp.readers.folders import expand_folders
    from isp.writers.atomic import atomic_file, check_output

    if output.suffix.lower() not in (".dng", ".npy"):
        raise UsageError(f"{output}: a stack is written as .dng or .npy; change the extension")
    resolved = load_profile(profile, overrides)
    paths = expand_folders(frames)
    check_output(output, overwrite=overwrite, inputs=paths)
    switches = {"flicker": flicker, "reject": reject, "align": align, "unclip": unclip}

    console.announce_compilation()
    with console.progress_bar("Stacking") as progress:
        options = {name: on and not plain for name, on in switches.items()}
        truth = stacking.stack(paths, resolved, progress=progress, **options)
    with atomic_file(output, overwrite=overwrite) as file:
        if output.suffix.lower() == ".npy":
            np.save(file, truth.data)
        else:
            write_dng(file, spread_to_16_bits(truth))

    for note in truth.notes:
        console.warn(note)
    report, used = truth.report(), [frame for frame in truth.frames if frame.status == "used"]
    shifts = [float(np.hypot(*frame.shift)) for frame in used if any(frame.shift)]
    gains = [frame.gain for frame in used]
    before, after = (report[key]["sigma_at_grey"] for key in ("frame_noise", "noise"))
    console.say(f"Averaged {len(used)} of {len(paths)} frames into {output}")
    console.say(f"  shifted:    {len(shifts)} frames, by up to {max(shifts, default=0):.2f} pixels")
    console.say(f"  brightness: {min(gains):.3f} to {max(gains):.3f}")
    console.say(f"  rejected:   {np.mean([frame.rejected for frame in used]):.3%} of their pixels")
    console.say(f"  noise left: sigma {after:.3g} at 18% grey, from {before:.3g} in one frame")
    if as_json:
        console.print_json({"output": str(output), **report})
    if any(frame.status in ("unreadable", "mismatch") for frame in truth.frames):
        raise typer.Exit(1)
