"""Corrections that a file prescribes for its lens."""

from isp.profile.sections.values import Section


class Lens(Section):
    warp: bool = True
