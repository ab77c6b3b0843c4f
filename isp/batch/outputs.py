"""Decides which inputs there are, and where each one's output goes."""

import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from isp.batch.job import FORMATS
from isp.errors import UsageError
from isp.readers.folders import find_raws


@dataclass(frozen=True)
class Route:
    """`name` is the output's path within the output folder."""

    input: Path
    output: Path
    name: Path


def plan_routes(
    inputs: Sequence[Path], output: str | None, kind: str, recursive: bool
) -> list[Route]:
    """`output` is a file if there is one input and it ends like a picture, else a folder."""
    target = Path(output or ".")
    single = len(inputs) == 1 and not inputs[0].is_dir()
    if output and not target.is_dir() and not output.endswith(("/", os.sep)):
        if target.suffix.lower() in FORMATS:
            if not single:
                raise UsageError(
                    f"{target}: several inputs need a folder; use -o DIR --set output.format=..."
                )
            return [Route(inputs[0], target, Path(target.name))]
        if single and target.suffix:
            raise UsageError(
                f"{target}: cannot write {target.suffix}; use .png, .jpg, .tif or .dng, "
                "or end a folder's name with /"
            )
        if target.exists():
            raise UsageError(f"{target}: is a file, not a folder; choose another output")

    sources: dict[Path, tuple[Path, Path]] = {}
    for path in inputs:
        if path.is_dir():
            # Several folders keep their names, or their trees would run together.
            prefix = Path(path.resolve().name if sum(p.is_dir() for p in inputs) > 1 else "")
            found = find_raws(path, recursive=recursive, skip=target)
            named = [(raw, prefix / raw.relative_to(path)) for raw in found]
        else:
            named = [(path, Path(path.name))]
        for raw, name in named:
            sources.setdefault(raw.absolute(), (raw, name))
    names = _distinct_names([name for _, name in sources.values()], kind)
    return [
        Route(raw, target / name, name)
        for (raw, _), name in zip(sources.values(), names, strict=True)
    ]


def _distinct_names(sources: list[Path], kind: str) -> list[Path]:
    """a.png for a.nef; but a.nef.png and a.dng.png if both exist, or failing that a number."""

    def folded(path: Path) -> str:
        # As a file system that ignores case sees it.
        return unicodedata.normalize("NFC", str(path)).casefold()

    stems = Counter(folded(source.with_suffix("")) for source in sources)
    names, taken = [], set()
    for source in sources:
        stem = source.name if stems[folded(source.with_suffix(""))] > 1 else source.stem
        name, number = source.with_name(f"{stem}.{kind}"), 1
        while folded(name) in taken:
            number += 1
            name = source.with_name(f"{stem}-{number}.{kind}")
        taken.add(folded(name))
        names.append(name)
    return names
