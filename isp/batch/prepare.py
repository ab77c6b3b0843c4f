"""What is settled for a whole run before its first file is developed."""

from collections.abc import Sequence
from pathlib import Path

from isp.batch.job import Job
from isp.batch.outputs import Route
from isp.batch.worker import Worker
from isp.errors import OutputError
from isp.profile.loader import load_profile
from isp.profile.schema import Profile
from isp_stages.runtime.threads import thread_count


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
    worker = Worker(thread_count())
    try:
        for route in routes:
            # An unreadable file is passed over here; its own job will report it.
            record = worker.run(Job(route.input, route.output, profile, plan_only=True))
            if record.settings:
                color = record.settings["color"]
                look = {f"color.{key}": color[key] for key in ("exposure", "white_balance")}
                return load_profile(profile, look), route.input
    finally:
        worker.stop()
    return profile, None
