"""Enhance a bag, a video, a picture or a folder of any of them; or many inputs into one folder."""

import argparse
import contextlib
import dataclasses
import os
import time
from collections import Counter
from pathlib import Path

from uw_enhance_ros.cli import options
from uw_enhance_ros.cli.codes import FAILED
from uw_enhance_ros.cli.terminal import complain, progress_bar, say, share_bar, warn
from uw_enhance_ros.media import staging, tree
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.video import WRITTEN
from uw_enhance_ros.methods import names
from uw_enhance_ros.offline import batch, records, workers
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import kind_of, run
from uw_enhance_ros.offline.values import without_effect


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=options.path, metavar="INPUT", help="never changed")
    add(
        "output",
        metavar="OUTPUT",
        help="of the input's kind, or a video of a bag; with several inputs, the folder for all outputs",
    )
    add("--method", help=f"one of those that `uw-enhance methods` lists (default: {names.DEFAULT})")
    options.add_shared(parser)
    add("--metrics", type=options.path, metavar="FILE.csv", help="write each frame's scores before and after")
    add("--topic", action="append", default=[], help="bags: an image topic; repeat it for more (default: all)")
    add("--replace", action="store_true", help="bags: put the enhanced frames on the original topic")
    add("--side-by-side", action="store_true", help="videos and pictures: write raw next to enhanced")
    rate = options.within(float, 0.001, 1000)
    add("--rate", type=rate, default=0.0, metavar="HZ", help="folders: steady the pictures as a video of this rate")
    add("--uniform", action="store_true", help="folders: give all the pictures one correction, as for photogrammetry")
    add("--start", type=options.seconds, default=0.0, metavar="TIME", help="bags and videos: from here, as 90 or 1:30")
    add("--end", type=options.seconds, metavar="TIME", help="bags and videos: up to here")
    crf = options.within(int, 1, 51)
    add(
        "--crf",
        type=crf,
        default=0,
        metavar="N",
        help="the quality of video: 18 is fine and large, 30 coarse and small",
    )
    add("--no-stereo", action="store_true", help="bags: enhance left and right cameras apart")
    jobs, cores = options.within(int, 1, 1024), len(os.sched_getaffinity(0))
    add("--jobs", type=jobs, default=cores, metavar="N", help="several inputs: how many at once (default: the cores)")
    add("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask cluster; OUTPUT is then always a folder")


def main(arguments: argparse.Namespace) -> int:
    if arguments.end is not None and arguments.end <= arguments.start:
        raise MediaError("--end must be later than --start. Both count from the start of the recording.")
    if arguments.uniform and arguments.rate:
        raise MediaError("--uniform holds the correction still, and --rate lets it follow the scene. Give one of them.")
    values = options.values(arguments, arguments.method, stereo=True)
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
        arguments.start,
        arguments.end or 0.0,
        arguments.crf,
        arguments.uniform,
        arguments.no_stereo,
    )
    for target in filter(None, (job.output, job.metrics)):
        if arguments.params_file and not target.is_dir():
            staging.check_apart(target, [arguments.params_file])
    if len(arguments.inputs) > 1 or arguments.scheduler or batch.is_batch(job.input, job.output):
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
    address, lone = arguments.scheduler, len(arguments.inputs) == 1 and not arguments.scheduler
    if lone and template.output.suffix.lower() in WRITTEN and not template.output.is_dir():
        raise MediaError(
            f"{template.input} holds several inputs, so the output is a folder, not {template.output.name}."
        )
    jobs, skipped = batch.plan(arguments.inputs, template, mirror=lone)
    finished: dict[str, records.Outcome] = {}
    # Time goes roughly by bytes.
    sizes, done = {job.name: 1 + records.size_of(job.input) for job in jobs}, dict.fromkeys((j.name for j in jobs), 0.0)
    with contextlib.ExitStack() as stack:
        show = stack.enter_context(share_bar())

        def progress(job: Job, share: float) -> None:
            done[job.name] = share * sizes[job.name]
            show(sum(done.values()) / sum(sizes.values()), f"{len(finished)} of {len(jobs)} inputs,")

        run_all = (
            workers.on_cluster(jobs, address) if address else workers.on_this_machine(jobs, arguments.jobs, progress)
        )
        for outcome in stack.enter_context(contextlib.closing(run_all)):
            name = outcome.job.name
            finished[name] = outcome
            for line in outcome.summary.lines:
                say(f"{name}: {line}")
            for warning in outcome.summary.warnings:
                complain(f"{name} failed. {warning}") if outcome.status == "failed" else warn(f"{name}: {warning}")
            progress(outcome.job, 1.0)
    if template.metrics:
        records.join_tables([finished[job.name] for job in jobs], template.metrics, template.output)
    if skipped:
        say(tree.about_skipped(skipped))
    counts = Counter(outcome.status for outcome in finished.values())
    say(f"In {template.output}: {counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed.")
    return FAILED if counts["failed"] else 0
