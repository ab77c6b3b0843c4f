"""From a file of any supported kind to a `Frame`."""

import logging
import os
from pathlib import Path

from isp.dng.reader import read_dng
from isp.errors import InputError
from isp.frame import Frame
from isp.profile.loader import ProfileLike, load_profile
from isp.profile.schema import Sensor
from isp.readers.formats import CAMERA_SUFFIXES, TIFF_SUFFIXES, Container, container_of
from isp.readers.guard import as_input_errors
from isp.readers.headerless import read_headerless
from isp.readers.levels import with_sensor, with_true_white
from isp.readers.libraw import read_with_libraw
from isp.readers.mosaic_files import read_mosaic_file
from isp.readers.tiff import open_tiff, survey_tiff

# It logs every odd tag of a camera file; what matters to us is raised.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def load(path: str | os.PathLike[str], profile: ProfileLike = None) -> Frame:
    """Read a camera raw, a DNG, a headerless dump, or a mosaic in .npy, TIFF, PNG or PGM.

    The `sensor` section of `profile` overrides the file, and describes one without a header.
    Raises `InputError` for a file that cannot be read.
    """
    sensor = Sensor() if profile is None else load_profile(profile).sensor
    path = Path(path)
    with as_input_errors(path):
        return _read(path, sensor)


def _read(path: Path, sensor: Sensor) -> Frame:
    container, suffix = container_of(path), path.suffix.lower()
    if container is Container.JPEG:
        raise InputError(f"{path}: is a JPEG picture, not raw data; use the camera's raw file")
    if container in (Container.NPY, Container.PNG, Container.PGM):
        return read_mosaic_file(path, container, sensor)
    if container is Container.UNKNOWN and suffix not in CAMERA_SUFFIXES:
        # Never LibRaw: it would guess a camera from the size of the file.
        return read_headerless(path, sensor)

    if container is not Container.TIFF:
        frame = read_with_libraw(path)
    elif (survey := survey_tiff(path)).is_dng:
        with open_tiff(path) as tiff:
            frame = read_dng(path, tiff)
    elif suffix in TIFF_SUFFIXES and not survey.is_camera_file:
        return read_mosaic_file(path, container, sensor)
    else:
        frame = read_with_libraw(path, survey.metadata)
    if frame.history is not None:
        # We wrote it, with the sensor's figures already applied and on a new scale.
        return frame
    return with_sensor(frame if sensor.white_level else with_true_white(frame), sensor)
