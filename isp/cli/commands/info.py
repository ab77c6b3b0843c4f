"""`isp info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from isp.cli import console
from isp.cli.options import JsonOption, ProfileOption, SetOption


def info(
    file: Annotated[Path, typer.Argument(help="A raw file.")],
    profile: ProfileOption = "default",
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a raw file holds, and the noise and colour it would be developed with."""
    from dataclasses import asdict

    from isp.pipeline.plan import make_plan
    from isp.profile.loader import load_profile
    from isp.readers.loading import load

    resolved = load_profile(profile, overrides)
    frame = load(file, resolved)
    plan = make_plan(frame, resolved)
    facts = {
        "file": str(file),
        "width": frame.data.shape[1],
        "height": len(frame.data),
        "pattern": frame.pattern,
        "black_level": list(frame.black_level),
        "white_level": frame.white_level,
        "crop": frame.picture._asdict(),
        "orientation": frame.orientation,
        **asdict(frame.metadata),
        "noise": plan.noise.to_json(),
        "white_balance": list(plan.gains),
        "matrix": plan.matrix.tolist(),
        "baseline_exposure": frame.baseline_exposure,
        "exposure": plan.exposure,
        "gain_maps": len(frame.gain_maps),
        "history": frame.history,
    }
    for note in plan.notes:
        console.warn(f"{file}: {note}")
    if as_json:
        console.print_json(facts | {"warnings": list(plan.notes)})
    else:
        console.print_table(
            [(key, _brief(value)) for key, value in facts.items() if value is not None]
        )


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} {_brief(part)}" for key, part in value.items() if part is not None)
    if isinstance(value, list):
        if len(value) > 4 or any(isinstance(part, dict) for part in value):
            return f"({len(value)}; see --json)"
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
