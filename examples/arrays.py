"""The pipeline from Python, on data that is already in memory."""

from pathlib import Path

import numpy as np

import isp

# Any mosaic will do; this one is the example shot's.
mosaic = isp.load(Path(__file__).with_name("shot.dng")).data
frame = isp.Frame(
    mosaic, "RGGB", black_level=1024, white_level=16383, white_balance=(1.82, 1, 1.54)
)
result = isp.process(frame, "default", overrides={"denoise.strength": 1.2})
print(f"noise from the {result.noise_source}: {result.noise}")

# The denoiser alone takes any grey or RGB array, with sigma in its units.
noisy = np.random.default_rng(0).normal(128, 20, (200, 300, 3))
clean = isp.denoise(noisy, sigma=20)
print(f"sigma {noisy.std():.1f} became {clean.std():.1f}")
