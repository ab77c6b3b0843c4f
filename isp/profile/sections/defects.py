"""Which faults of the sensor are repaired."""

from isp.profile.sections.values import Index, Section


class Defects(Section):
    detect: bool = True
    pixels: tuple[tuple[Index, Index], ...] = ()
