"""Enhance a bag, a video, a picture or a folder of pictures; or many of them into one folder."""

import argparse
import contextlib
import dataclasses
import os
import time
from collections import Counter
from pathlib import Path

from uw_enhance_ros.cli import options
from uw_enhance_ros.cli.main import FAILED
from uw_enhance_ros.cli.terminal import complain, progress_bar, say, warn
from uw_enhance_ros.media import staging
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.methods import names
from uw_enhance_ros.offline import batch, workers
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import kind_of, run
from uw_enhance_ros.offline.values import without_effect


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=options.path, metavar="INPUT", help="never changed")
    add("output", metavar="OUTPUT", help="of the input's kind; with several inputs, the folder for all outputs")
    add("--method", help=f"one of those that `uw-enhance methods` lists (default: {names.DEFAULT})")
    options.add_shared(parser)
    add("--metrics", type=options.path, metavar="FILE.csv", help="write each frame's scores before and after")
    add("--topic", action="append", default=[], help="bags: an image topic; repeat it for more (default: all)")
    add("--replace", action="store_true", help="bags: put the enhanced frames on the original topic")
    add("--side-by-side", action="store_true", help="videos and pictures: write raw next to enhanced")
    rate = options.within(float, 0.001, 1000)
    add("--rate", type=rate, default=0.0, metavar="HZ", help="folders: steady the pictures as a video of this rate")
    jobs, cores = options.within(int, 1, 1024), len(os.sched_getaffinity(0))
    add("--jobs", type=jobs, default=cores, metavar="N", help="several inputs: how many at once (default: the cores)")
    add("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask cluster; OUTPUT is then always a folder")


def main(arguments: argparse.Namespace) -> int:
    values = options.values(arguments, arguments.method)
    if sentence := without_effect(values):
        warn(sentence)
    job = Job(
        files.root(arguments.inputs[0]),
        Path(arguments.output),
        values,
        arguments.metrics,
        arguments.force,
        tuple(arguments.topic),
        arguments.replace,
        arguments.side_by_side,
        arguments.rate,
    )
    for target in filter(None, (job.output, job.metrics)):
        if arguments.params_file and not target.is_dir():
            staging.check_apart(target, [arguments.params_file])
    if len(arguments.inputs) > 1 or arguments.scheduler or (job.output / batch.RECORDS).is_dir():
        return _many(job, arguments)
    if _goes_inside(job, slash=arguments.output.endswith("/")):
        job = dataclasses.replace(job, output=job.output / batch.output_name(job.input))

    started = time.monotonic()
    with progress_bar("frames") as progress:
        summary = run(job, progress)
    for line in summary.lines:
        say(line)
    for warning in summary.warnings:
        warn(warning)
    say(f"Wrote {job.output} with {values.get('method', names.DEFAULT)} in {time.monotonic() - started:.1f} s.")
    return 0


def _goes_inside(job: Job, *, slash: bool) -> bool:
    """Whether the output names a folder for a file to go into. For a bag it may as well name the new bag."""
    if kind_of(job.input) == "bag":
        return slash and job.input.is_file() and not (job.output / files.METADATA).exists()
    return job.input.is_file() and (slash or job.output.is_dir())


def _many(template: Job, arguments: argparse.Namespace) -> int:
    jobs, finished = batch.plan(arguments.inputs, template), {}
    address = arguments.scheduler
    outcomes = workers.on_cluster(jobs, address) if address else workers.on_this_machine(jobs, arguments.jobs)
    with contextlib.closing(outcomes), progress_bar("inputs") as progress:
        progress(0, len(jobs))
        for outcome in outcomes:
            name = outcome.job.output.name
            finished[name] = outcome
            for line in outcome.summary.lines:
                say(f"{name}: {line}")
            for warning in outcome.summary.warnings:
                complain(f"{name} failed. {warning}") if outcome.status == "failed" else warn(f"{name}: {warning}")
            progress(len(finished), len(jobs))
    if template.metrics:
        batch.join_tables([finished[job.output.name] for job in jobs], template.metrics)
    counts = Counter(outcome.status for outcome in finished.values())
    say(f"In {template.output}: {counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed.")
    return FAILED if counts["failed"] else 0
