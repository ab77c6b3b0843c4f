"""Which faults of the sensor are repaired."""

from isp.profile.sections.values import Index, Section


class Defects(Section):
    """`detect` governs all that is found in the frame itself; each kind has a switch under it."""

    detect: bool = True
    pixels: tuple[tuple[Index, Index], ...] = ()
    hot_pixels: bool = True
    clusters: bool = True
    zeros: bool = True
    lines: bool = True
    banding: bool = True
    stripes: bool = True
    greens: bool = True
