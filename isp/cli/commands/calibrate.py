"""`isp calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from isp.cli import console
from isp.cli.options import FramesArgument, OverwriteOption, ProfileOption, ReportOption, SetOption
from isp.errors import UsageError


def calibrate(
    frames: FramesArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The YAML profile to write.")],
    profile: ProfileOption = "default",
    overrides: SetOption = None,
    dark: Annotated[
        list[Path] | None, typer.Option(help="A dark frame, or a folder of them. May be repeated.")
    ] = None,
    report: ReportOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Measure a sensor's noise, black level and defects from a still stack or flat-field pairs."""
    from isp.calibration import measure
    from isp.calibration.profile_text import findings, profile_text
    from isp.profile.builtins import find_profile
    from isp.profile.loader import load_profile
    from isp.readers.folders import expand_folders
    from isp.reports.page import check_report
    from isp.writers.atomic import atomic_file, check_output

    if output.suffix.lower() not in (".yaml", ".yml"):
        raise UsageError(f"{output}: a profile is written as .yaml; change the extension")
    resolved = load_profile(profile, overrides)
    paths, darks = expand_folders(frames, recursive=True), expand_folders(dark or ())
    inputs = [*paths, *darks, find_profile(profile)]
    check_output(output, overwrite=overwrite, inputs=inputs)
    if report:
        check_report(report, overwrite=overwrite, inputs=inputs)

    console.announce_compilation()
    with console.progress_bar("Measuring") as progress:
        result = measure.calibrate(paths, darks, resolved, progress)
    text = profile_text(result, resolved)
    with atomic_file(output, overwrite=overwrite) as file:
        file.write(text.encode())
    if report:
        from isp.reports.calibration import calibration_page

        with atomic_file(report, overwrite=overwrite) as file:
            file.write(calibration_page(result, text))

    for note in result.notes:
        console.warn(note)
    for line in (*findings(result), f"Wrote {output}"):
        console.say(line)
    if result.failures:
        raise typer.Exit(1)
