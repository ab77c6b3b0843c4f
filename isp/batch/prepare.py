"""Makes the jobs of a run."""

from collections.abc import Sequence
from pathlib import Path

from isp.batch.outputs import Route
from isp.errors import InputError, OutputError
from isp.profile.loader import load_profile
from isp.profile.schema import Profile
from isp.readers import load


def protect_inputs(routes: Sequence[Route]) -> None:
    """Raise if any output would land on any input, by whatever name."""

    def identity(path: Path) -> tuple[int, int] | None:
        try:
            status = path.stat()
        except (OSError, ValueError):
            return None
        return status.st_dev, status.st_ino

    inputs = {identity(route.input) for route in routes} - {None}
    for route in routes:
        if identity(route.output) in inputs:
            raise OutputError(
                f"{route.output}: is an input, which is never overwritten; choose another output"
            )


def lock_look(routes: Sequence[Route], profile: Profile) -> tuple[Profile, Path | None]:
    """`profile` with the exposure and white balance of the first readable input, and that input."""
    from isp.pipeline.plan import make_plan

    for route in routes:
        try:
            look = make_plan(load(route.input, profile), profile).color_overrides()
        except InputError:
            # Its own job will report it.
            continue
        del look["color.matrix"]
        return load_profile(profile, look), route.input
    return profile, None
