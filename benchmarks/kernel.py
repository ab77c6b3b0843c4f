"""`isp.denoise` beside OpenCV's non-local means, with the same windows and threads."""

from functools import partial

import cv2
import numpy as np

import isp
from benchmarks.shots import image_arguments, read_images, seeded
from benchmarks.tables import print_table
from benchmarks.timing import race, timed
from isp_stages.denoise.snn.keys import STRIP, VECTOR
from isp_stages.denoise.snn.schedule import batch_size, measured_vectors, schedule
from isp_stages.runtime.simd.block import NATIVE_LANES
from isp_stages.runtime.simd.sorting import sort_network
from isp_stages.runtime.threads import thread_count

SIGMA, PATCH, SEARCH, NEIGHBORS = 20, 3, 21, 16
SIZES = {"0.4 MP": (512, 768), "3 MP": (1536, 2048), "12 MP": (3000, 4000)}


def vector_operations() -> dict[str, float]:
    """16-lane arithmetic instructions per pixel, leaving out borders, loads and stores."""
    plan, size = schedule(PATCH, SEARCH), batch_size(SEARCH)
    comparisons: list[None] = []

    def count(a: int, b: int) -> tuple[int, int]:
        comparisons.append(None)
        return a, b

    sort_network(list(range(size)), count)
    batches = np.where(plan.down > 0, 2, 1).sum()
    # Per vector: 3 differences, 3 squares, 4 sums, 1 rotation.
    distances = 11 * plan.sides[:, 2].sum() * measured_vectors(PATCH, SEARCH) / STRIP
    # Per batch: its tags, a min and a max for each comparison, and the bitonic merge.
    selection = batches * (size + 2 * len(comparisons) + 16 + 64) / VECTOR
    # Per neighbour: about 24 for 16 weights and places, and one for each row of the patch.
    blend = NEIGHBORS * 24 / VECTOR + (NEIGHBORS + 2) * PATCH
    return {
        "distances": float(distances),
        "selection": float(selection),
        "weights and blend": blend,
    }


def main() -> None:
    parser = image_arguments(__doc__)
    parser.add_argument("--ghz", type=float, help="the clock under load, to count cycles")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    image = next(iter(read_images(arguments.images).values()))
    cv2.setNumThreads(thread_count())
    rows = []
    for label, (height, width) in SIZES.items():
        tiled = np.pad(image, ((0, height), (0, width), (0, 0)), "wrap")[:height, :width]
        noisy = (
            np.rint(255 * tiled + seeded(label).normal(0, SIGMA, tiled.shape))
            .clip(0, 255)
            .astype(np.uint8)
        )
        rivals = {
            "isp": timed(
                partial(isp.denoise, noisy, SIGMA, neighbors=NEIGHBORS, patch=PATCH, search=SEARCH)
            ),
            "OpenCV": timed(partial(cv2.fastNlMeansDenoising, noisy, None, SIGMA, PATCH, SEARCH)),
        }
        ours, theirs = (
            height * width / 1e6 / cost.seconds for cost in race(rivals, arguments.rounds).values()
        )
        rows.append((label, ours / theirs, ours, theirs))
    print_table(("RGB image", "speed / OpenCV's", "isp, MP/s", "OpenCV, MP/s"), rows)

    operations = {part: n * VECTOR / NATIVE_LANES for part, n in vector_operations().items()}
    floor = sum(operations.values())
    heading = f"{NATIVE_LANES}-lane instructions per pixel"
    print_table((heading, ""), [*operations.items(), ("all", floor)], 0)
    if arguments.ghz:
        cycles = arguments.ghz * 1e3 * thread_count() / rows[-1][2]
        print(f"{cycles:.0f} cycles per pixel; {floor / cycles:.2f} of these instructions a cycle")


if __name__ == "__main__":
    main()
