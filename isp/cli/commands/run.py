"""`isp run`."""

import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from isp.cli import console
from isp.cli.options import JsonOption, OverwriteOption, ProfileOption, SetOption
from isp.errors import InputError

if TYPE_CHECKING:
    from isp.batch.job import Job, Record


def run(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Raw files or folders.")],
    profile: ProfileOption = "default",
    overrides: SetOption = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE_OR_DIR", help=".png, .jpg, .tif, .dng or a folder."
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Files developed at once.")
    ] = None,
    overwrite: OverwriteOption = False,
    recursive: Annotated[
        bool, typer.Option("--recursive", "-r", help="Enter sub-folders.")
    ] = False,
    lock: Annotated[
        bool,
        typer.Option("--lock", help="Give every file the first one's exposure and white balance."),
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    ] = None,
    dump_stages: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the result of every stage here.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Develop raw files into pictures."""
    from dataclasses import asdict

    from isp.batch.job import Job
    from isp.batch.outputs import plan_routes
    from isp.batch.prepare import lock_look, protect_inputs
    from isp.profile.loader import load_profile

    started = time.perf_counter()
    resolved = load_profile(profile, overrides)
    routes = plan_routes(inputs, output, resolved.output.format, recursive)
    if not routes:
        advice = "check the folder" if recursive else "pass --recursive to look in sub-folders"
        raise InputError(f"{inputs[0]}: holds no raw files; {advice}")
    protect_inputs(routes)
    if lock:
        resolved, model = lock_look(routes, resolved)
        if model:
            console.say(f"Exposure and white balance are locked to {model}")

    is_batch = len(inputs) > 1 or inputs[0].is_dir()
    work = []
    for route in routes:
        dumps = (
            dump_stages / route.name.with_suffix("") if dump_stages and is_batch else dump_stages
        )
        work.append(Job(route.input, route.output, resolved, overwrite, is_batch, dumps))
    records = _run_batch(work, jobs, scheduler) if is_batch or scheduler else [_run_one(work[0])]

    counts, seconds = Counter(record.status for record in records), time.perf_counter() - started
    if is_batch:
        console.say(
            f"{counts['done']} developed, {counts['skipped']} up to date, "
            f"{counts['failed']} failed in {seconds:.1f} s"
        )
    if as_json:
        summary = {status: counts[status] for status in ("done", "skipped", "failed")}
        files = [asdict(record) for record in records]
        console.print_json({"files": files, **summary, "seconds": round(seconds, 3)})
    if counts["failed"]:
        raise typer.Exit(1)


def _run_one(job: "Job") -> "Record":
    from isp.batch.develop import develop

    console.announce_compilation()
    with console.progress_bar(job.input.name) as progress:
        record = develop(job, progress)
    _report(record)
    return record


def _run_batch(work: "list[Job]", at_once: int | None, scheduler: str | None) -> "list[Record]":
    from isp.batch.cluster import run_on_cluster
    from isp.batch.local import run_locally

    running = (
        run_on_cluster(work, scheduler)
        if scheduler
        else run_locally(work, at_once, console.say_compiling)
    )
    records = {}
    with closing(running), console.progress_bar("Developing") as progress:
        progress(0, len(work))
        for index, record in running:
            records[index] = record
            _report(record, f"[{len(records)}/{len(work)}] ")
            progress(len(records), len(work))
    return [records[index] for index in range(len(work))]


def _report(record: "Record", count: str = "") -> None:
    for warning in record.warnings:
        console.warn(f"{record.input}: {warning}")
    if record.error:
        console.error(record.error)
    elif record.noise:
        origin = {
            "fit": "fitted from the shot",
            "file": "from the file",
            "profile": "from the profile",
        }
        seconds = record.timings["total"]
        console.say(
            f"{count}{record.input} -> {record.output} "
            f"(noise {origin[record.noise['source']]}, {seconds:.1f} s)"
        )
