"""Warns of the tags that would change the picture, and are not applied."""

from typing import Any

from isp.dng.tags import Tag
from isp.readers.tiff import Tags

_OTHER_LIGHT, _TRANSPARENCY_MASK = 255, 4
_SKIPPED = {
    "its local tone map": {
        "ProfileGainTableMap": Tag.PROFILE_GAIN_TABLE_MAP,
        "ProfileGainTableMap2": Tag.PROFILE_GAIN_TABLE_MAP_2,
    },
    "its camera profile's look": {
        "ProfileHueSatMap": Tag.HUE_SAT_MAP_1,
        "ProfileLookTable": Tag.LOOK_TABLE,
        "ProfileToneCurve": Tag.TONE_CURVE,
        "RGBTables": Tag.RGB_TABLES,
        "AsShotICCProfile": Tag.AS_SHOT_ICC_PROFILE,
        "CurrentICCProfile": Tag.CURRENT_ICC_PROFILE,
    },
    "its third illuminant": {"ColorMatrix3": Tag.COLOR_MATRIX_3},
}


def unapplied(tags: Tags, pages: list[Any]) -> list[str]:
    notes = []
    for what, codes in _SKIPPED.items():
        if names := [name for name, code in codes.items() if code in tags]:
            notes.append(f"skipped {what} ({', '.join(names)})")
    lights = [tags.number(Tag.CALIBRATION_ILLUMINANT_1 + index, 0) for index in range(2)]
    if _OTHER_LIGHT in lights and Tag.COLOR_MATRIX_2 in tags:
        notes.append("took the light of its IlluminantData for daylight")
    if any(page.subfiletype == _TRANSPARENCY_MASK for page in pages):
        notes.append("skipped its transparency mask")
    return notes
