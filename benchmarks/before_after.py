"""The README's picture: the example shot at 100%, without denoising and with two profiles."""

import isp
from benchmarks.shots import EXAMPLE, image_arguments
from benchmarks.tables import save_sheet

_CROP = slice(70, 370), slice(218, 498)


def main() -> None:
    results = {
        "not denoised": isp.process(EXAMPLE, overrides={"denoise.method": "none"}),
        "default": isp.process(EXAMPLE),
        "best": isp.process(EXAMPLE, "best"),
    }
    row = [(label, result.image[_CROP]) for label, result in results.items()]
    save_sheet([row], image_arguments(__doc__).parse_args().out, "before_after")


if __name__ == "__main__":
    main()
