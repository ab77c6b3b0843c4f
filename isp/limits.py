"""Sizes past which input is refused, before memory is allocated for it."""

MAX_PIXELS = 400_000_000
MAX_PIXEL_ASPECT = 4
MAX_PROFILE_BYTES = 1 << 20
MAX_PROFILE_NESTING = 8
MAX_PROFILE_CHAIN = 16
MAX_PROFILE_VALUES = 300_000
