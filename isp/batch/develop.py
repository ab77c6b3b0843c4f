"""Carries out one job in this process."""

import numpy as np

from isp.batch.fingerprint import carries_fingerprint, fingerprint
from isp.batch.job import FORMATS, Job, Record
from isp.dng.writer import write_dng
from isp.errors import IspError, OutputError
from isp.pipeline.dumps import StageDumps
from isp.pipeline.plan import Plan, make_plan
from isp.pipeline.render import render_linear, render_picture
from isp.pipeline.watch import Watch
from isp.progress import Progress, no_progress
from isp.readers.loading import load
from isp.text import reason
from isp.writers.atomic import atomic_file, check_output
from isp.writers.pictures import MAX_JPEG_SIDE, PIXEL_TYPES, PictureInfo, write_picture


def develop(job: Job, progress: Progress = no_progress) -> Record:
    """Whatever goes wrong with the file ends up in the record."""
    watch = Watch()
    try:
        with watch.timing("total"):
            plan = _develop(job, watch, progress)
    except IspError as error:
        return job.failed(str(error))
    except MemoryError:
        return job.failed(f"{job.input}: ran out of memory; lower --jobs or close other programs")
    except (OSError, np.linalg.LinAlgError) as error:
        return job.failed(
            f"{job.input}: cannot be developed ({reason(error)}); check it with isp info"
        )
    names = str(job.input), str(job.output)
    if plan is None:
        return Record(*names, "skipped")
    timings = {name: round(seconds, 4) for name, seconds in watch.timings.items()}
    return Record(*names, "done", None, plan.notes, plan.noise.to_json(), plan.settings(), timings)


def _develop(job: Job, watch: Watch, progress: Progress) -> Plan | None:
    profile, kind = job.profile, FORMATS[job.output.suffix.lower()]
    if job.plan_only:
        return make_plan(load(job.input, profile), profile)
    with watch.timing("load"):
        identity = fingerprint(job.input, profile)
        if job.resume and job.output.exists() and not job.dump_folder:
            if carries_fingerprint(job.output, identity):
                return None
            if not job.overwrite:
                raise OutputError(
                    f"{job.output}: already exists, but not from this input and these settings; "
                    "pass --overwrite to replace it"
                )
        check_output(job.output, overwrite=job.overwrite, inputs=[job.input])
        frame = load(job.input, profile)
    if kind == "jpg" and max(frame.picture.height, frame.picture.width) > MAX_JPEG_SIDE:
        raise OutputError(
            f"{job.output}: a JPEG holds at most {MAX_JPEG_SIDE} pixels a side; write a TIFF"
        )
    with watch.timing("plan"):
        plan = make_plan(frame, profile)
    dumps = job.dump_folder and StageDumps(job.dump_folder, frame.picture, overwrite=job.overwrite)
    watch.recorder = dumps.record if dumps else None

    with atomic_file(job.output, overwrite=job.overwrite) as file:
        if kind == "dng":
            clean = render_linear(frame, plan, watch, progress)
            with watch.timing("encode"):
                write_dng(file, clean, identity)
        else:
            pixels = render_picture(frame, plan, PIXEL_TYPES[kind], watch, progress)
            info = PictureInfo(frame.metadata, profile.tone.gamma, profile.output.quality, identity)
            with watch.timing("encode"):
                write_picture(file, kind, pixels, info)
        if dumps:
            dumps.save()
    return plan
