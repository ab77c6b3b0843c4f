"""Our profiles, RawTherapee, darktable and LibRaw: quality, time and peak memory.

Our profiles fit the noise and have one setting for everything. Each peer gets the best of its
settings below for each set of pictures and each noise level.
"""

import itertools
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.peers import Darktable, Developer, Isp, LibRaw, RawTherapee
from benchmarks.shots import (
    LEVELS,
    even,
    every_fourth,
    image_arguments,
    large_shot,
    noisy_shot,
    read_images,
    save_dng,
    score,
)
from benchmarks.tables import print_table, save_sheet
from benchmarks.timing import Cost, race, run_process
from isp.readers.pictures import read_picture
from isp_stages.basics.arrays import Floats

OURS = {f"isp `{name}`": Isp(name) for name in ("best", "default", "fast")}
TIMED: dict[str, Developer] = {
    **OURS,
    "RawTherapee": RawTherapee(),
    "darktable": Darktable(),
    "LibRaw": LibRaw(),
}
# (luma, detail, chroma) by noise level.
_RAWTHERAPEE = {
    "low": [(5, 50, 5), (15, 80, 5), (20, 80, 10), (25, 50, 5), (30, 70, 5), (30, 50, 10)],
    "mid": [(20, 50, 10), (30, 50, 20), (35, 30, 10), (40, 50, 15), (45, 30, 15), (50, 15, 10)],
    "high": [(50, 50, 30), (50, 20, 20), (45, 5, 25), (60, 10, 20), (60, 0, 30), (70, 5, 20)],
}
# Picture, level, top, left. These photographs are in the public domain, so the docs may show them.
_CROPS = (
    ("coffee", "low", 170, 250),
    ("astronaut", "mid", 60, 130),
    ("chelsea", "high", 60, 120),
    ("rocket", "high", 150, 200),
)
_CROP_SIDE = 200


def settings(level: str) -> dict[str, Sequence[Developer]]:
    nlm = [Darktable("nlm", strength) for strength in (0.1, 0.15, 0.22)]
    return {
        **{name: [developer] for name, developer in OURS.items()},
        "RawTherapee": [RawTherapee(*sliders) for sliders in _RAWTHERAPEE[level]]
        + [RawTherapee(*_RAWTHERAPEE[level][3], demosaic="rcd")],
        "darktable": [*nlm, Darktable(demosaic="rcd"), Darktable("wavelets", 0.7)],
        "LibRaw": [LibRaw(1, 1), LibRaw(2, 3)],
    }


def saturated_photographs() -> dict[str, Floats]:
    from skimage import data

    pictures = {
        name: getattr(data, name)() for name in ("astronaut", "chelsea", "coffee", "rocket")
    }
    pictures["motorcycle"] = data.stereo_motorcycle()[0]
    return {name: even(picture / np.float32(255)) for name, picture in pictures.items()}


def develop(developer: Developer, source: Path, level: str, folder: Path) -> Cost:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return run_process(developer.command(source, folder, LEVELS[level]))


def quality(images: dict[str, Floats], scratch: Path, plots: Path) -> None:
    shots, saturated = every_fourth(images), saturated_photographs()
    sets = {
        "Test shots": shots,
        "Other images": images.keys() - shots.keys(),
        "Saturated": saturated,
    }
    sets = {label: names for label, names in sets.items() if names}
    everything = images | saturated
    # By set, developer and level: the best mean, and the scores behind it.
    best: dict[tuple[str, str, str], tuple[float, dict[str, float]]] = {}
    shown: dict[tuple[str, str, str], Floats] = {}
    for level in LEVELS:
        for name, image in everything.items():
            save_dng(noisy_shot(name, image, level), scratch / level / f"{name}.dng")
        for peer, developers in settings(level).items():
            for developer in developers:
                develop(developer, scratch / level, level, scratch / "out")
                pictures = {
                    name: read_picture(scratch / "out" / f"{name}.tif") for name in everything
                }
                for label, members in sets.items():
                    scores = {name: score(everything[name], pictures[name]) for name in members}
                    mean = float(np.mean(list(scores.values())))
                    if mean > best.get((label, peer, level), (0,))[0]:
                        best[label, peer, level] = mean, scores
                        shown |= {(n, level, peer): pictures[n] for n in saturated if n in members}

    for label in sets:
        rows = ((peer, *(best[label, peer, level][0] for level in LEVELS)) for peer in TIMED)
        print_table((f"{label}, PSNR", *LEVELS), rows)
    losses = [
        (name, level, peer, best[label, peer, level][1][name] - ours)
        for label, level, peer in itertools.product(sets, LEVELS, ("RawTherapee", "darktable"))
        for name, ours in best[label, "isp `best`", level][1].items()
    ]
    print_table(
        ("Where `best` does worst", "level", "peer", "peer's lead (dB)"),
        sorted(losses, key=lambda r: -r[3])[:4],
    )
    save_crops(saturated, shown, plots)


def save_crops(
    originals: dict[str, Floats], developed: dict[tuple[str, str, str], Floats], folder: Path
) -> None:
    rows = []
    for name, level, top, left in _CROPS:
        window = np.s_[top : top + _CROP_SIDE, left : left + _CROP_SIDE]
        row = [("original", originals[name][window])]
        for peer in ("isp `best`", "isp `default`", "RawTherapee", "darktable"):
            caption = f"{peer.replace('`', '')}, {level} noise"
            row.append((caption, developed[name, level, peer][window]))
        rows.append(row)
    save_sheet(rows, folder, "side_by_side")


def speed(images: dict[str, Floats], scratch: Path, rounds: int) -> None:
    source = save_dng(large_shot(images, 3000, 4000), scratch / "large" / "shot.dng").parent
    costs = race(
        {name: partial(develop, d, source, "mid", scratch / "out") for name, d in TIMED.items()},
        rounds,
    )
    peer = costs["RawTherapee"]
    print_table(
        ("12 MP to 16-bit TIFF", "time / RawTherapee's", "seconds", "memory / RawTherapee's", "MB"),
        (
            (
                name,
                cost.seconds / peer.seconds,
                cost.seconds,
                cost.megabytes / peer.megabytes,
                round(cost.megabytes),
            )
            for name, cost in costs.items()
        ),
    )


def main() -> None:
    parser = image_arguments(__doc__)
    parser.add_argument("--only", choices=("quality", "speed"))
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if missing := [
        tool for tool in ("rawtherapee-cli", "darktable-cli", "time") if not shutil.which(tool)
    ]:
        raise SystemExit(f"not installed: {', '.join(missing)}; see docs/benchmarks.md")
    images = read_images(arguments.images)
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.only != "speed":
            quality(images, Path(scratch), arguments.out)
        if arguments.only != "quality":
            speed(images, Path(scratch), arguments.rounds)


if __name__ == "__main__":
    main()
