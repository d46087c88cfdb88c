"""Enhance a bag, a video, a picture or a folder of any of them; or many inputs into one folder."""

import argparse
import contextlib
import dataclasses
import os
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from uw_enhance_ros.cli import exit_codes, options
from uw_enhance_ros.cli.terminal import frame_progress_bar, percent_progress_bar, print_error, print_line, print_warning
from uw_enhance_ros.media import tree
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.video import MUXER_BY_SUFFIX
from uw_enhance_ros.methods import names
from uw_enhance_ros.offline import batch, other_files, still_names, workers
from uw_enhance_ros.offline.batch_metrics import join_tables
from uw_enhance_ros.offline.checks import STILLS_HINT
from uw_enhance_ros.offline.job import Job, Summary
from uw_enhance_ros.offline.kinds import Kind, input_kind
from uw_enhance_ros.offline.records import JobStatus, Outcome, size_in_bytes
from uw_enhance_ros.offline.run import run
from uw_enhance_ros.offline.values import unused_parameters_warning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=options.non_empty_path, metavar="INPUT", help="what to enhance; it is never changed")
    add(
        "output",  # This stays a string, because a Path would lose a trailing slash.
        metavar="OUTPUT",
        help="of the input's kind, a video of a bag, or stills such as stills/%%04d.jpg; "
        "with several inputs, the folder for all outputs",
    )
    add("--method", help=f"one of those that `uw-enhance methods` lists (default: {names.DEFAULT})")
    options.add_shared_arguments(parser)
    add("--metrics", type=options.non_empty_path, metavar="FILE.csv", help="write each frame's scores before and after")
    add("--topic", action="append", default=[], help="bags: an image topic; repeat it for more (default: all)")
    add("--replace", action="store_true", help="bags: put the enhanced frames on the original topic")
    add("--side-by-side", action="store_true", help="videos and pictures: write raw next to enhanced")
    add(
        "--rate",
        type=options.number_between(float, 0.001, 1000),
        default=0.0,
        metavar="HZ",
        help="folders: smooth the correction over the pictures, as over a video of this frame rate",
    )
    add("--uniform", action="store_true", help="folders: give all the pictures of the run one correction")
    add("--copy-others", action="store_true", help="folders: also copy all other files, such as annotations")
    add(
        "--every",
        type=options.number_between(float, 0, 86400),
        default=0.0,
        metavar="SECONDS",
        help="stills: the time from one to the next (default: every frame)",
    )
    add(
        "--start",
        type=options.time_in_seconds,
        default=0.0,
        metavar="TIME",
        help="bags and videos: from here, as 90 or 1:30",
    )
    add("--end", type=options.time_in_seconds, metavar="TIME", help="bags and videos: up to here")
    add(
        "--crf",
        type=options.number_between(int, 1, 51),
        default=0,
        metavar="N",
        help="the quality of video: 18 is fine and large, 30 coarse and small",
    )
    add("--no-stereo", action="store_true", help="bags: enhance left and right cameras separately")
    add(
        "--jobs",
        type=options.number_between(int, 1, 1024),
        default=len(os.sched_getaffinity(0)),
        metavar="N",
        help="several inputs: how many at once (default: the number of cores)",
    )
    add("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask cluster; OUTPUT is then always a folder")


def main(arguments: argparse.Namespace) -> int:
    job = _job_from(arguments)
    copies_others = arguments.copy_others and job.input.is_dir() and input_kind(job.input) is not Kind.BAG
    if len(arguments.inputs) > 1 or arguments.scheduler or copies_others or batch.is_batch(job.input, job.output):
        return _run_batch(job, arguments)
    if arguments.copy_others:
        kind = input_kind(job.input).value
        raise MediaError(f"--copy-others is for a folder, and {job.input} is taken for a {kind}. Leave it out.")
    if _output_is_parent_folder(job, ends_with_slash=arguments.output.endswith("/")):
        job = dataclasses.replace(job, output=job.output / batch.output_name(job.input))
    return _run_single(job)


def _job_from(arguments: argparse.Namespace) -> Job:
    """Returns the job for the first input. In a batch it is the template for all."""
    if arguments.end is not None and arguments.end <= arguments.start:
        raise MediaError("--end must be later than --start. Both count from the start of the recording.")
    if arguments.uniform and arguments.rate:
        raise MediaError("--uniform holds the correction still, and --rate lets it follow the scene. Give one of them.")
    parameters = options.parameters_from(arguments, arguments.method, stereo=True)
    warning = unused_parameters_warning(parameters)
    if warning:
        print_warning(warning)
    return Job(
        input=files.bag_root(arguments.inputs[0]),
        output=Path(arguments.output),
        parameters=parameters,
        metrics=arguments.metrics,
        params_file=arguments.params_file and arguments.params_file.absolute(),
        force=arguments.force,
        topics=tuple(arguments.topic),
        replace=arguments.replace,
        side_by_side=arguments.side_by_side,
        rate=arguments.rate,
        start=arguments.start,
        end=arguments.end or 0.0,
        crf=arguments.crf,
        uniform=arguments.uniform,
        no_stereo=arguments.no_stereo,
        every=arguments.every,
        copy_others=arguments.copy_others,
    )


def _output_is_parent_folder(job: Job, *, ends_with_slash: bool) -> bool:
    """Tells whether OUTPUT names a folder for the output file to go into, and not the output itself."""
    if input_kind(job.input) is Kind.BAG:  # A folder may as well be meant as the new bag, so only a slash decides.
        return ends_with_slash and job.input.is_file() and not (job.output / files.METADATA).exists()
    return job.input.is_file() and (ends_with_slash or job.output.is_dir())


def _run_single(job: Job) -> int:
    start = time.monotonic()
    with frame_progress_bar() as progress:
        summary = run(job, progress)
    _print_summary(summary)
    print_line(f"Wrote {job.output} with {job.method} in {time.monotonic() - start:.1f} s.")
    return exit_codes.FAILURE if summary.errors else exit_codes.SUCCESS


def _run_batch(template: Job, arguments: argparse.Namespace) -> int:
    single_input = len(arguments.inputs) == 1 and not arguments.scheduler
    output = template.output
    if single_input and output.suffix.lower() in MUXER_BY_SUFFIX and not output.is_dir():
        raise MediaError(f"{template.input} holds several inputs, so the output is a folder, not {output.name}.")
    if template.every or still_names.is_pattern(output):
        raise MediaError(f"Stills cannot be made of several inputs at once. {STILLS_HINT}")
    plan = batch.plan_batch(arguments.inputs, template, allow_mirror=single_input)
    outcomes = _run_jobs(plan.jobs, arguments)
    copying = other_files.copy_all(plan.copies, force=template.force) if template.copy_others else Summary()
    _print_summary(copying)
    if template.metrics:
        join_tables(outcomes, template.metrics, output)
    if plan.skipped:
        print_line(tree.describe_skipped(plan.skipped))
    counts = Counter(outcome.status for outcome in outcomes)
    failures = counts[JobStatus.FAILED] + counts[JobStatus.INCOMPLETE]
    print_line(f"In {output}: {counts[JobStatus.DONE]} done, {counts[JobStatus.SKIPPED]} skipped, {failures} failed.")
    return exit_codes.FAILURE if failures or copying.errors else exit_codes.SUCCESS


def _print_summary(summary: Summary, job_name: str = "") -> None:
    prefix = f"{job_name}: " if job_name else ""
    for line in summary.lines:
        print_line(prefix + line)
    for warning in summary.warnings:
        print_warning(prefix + warning)
    for error in summary.errors.values():
        print_error(f"{job_name} failed. {error}" if job_name else error)


def _run_jobs(jobs: Sequence[Job], arguments: argparse.Namespace) -> list[Outcome]:
    """Runs the jobs under one progress bar, prints each outcome as it comes, and returns them in the jobs' order."""
    # A job's time is roughly in proportion to its input's size. The extra byte gives an empty input a weight too.
    total_bytes = {job.name: 1 + size_in_bytes(job.input) for job in jobs}
    all_bytes = sum(total_bytes.values())
    fractions: dict[str, float] = {}  # Of each job
    done_share = 0.0
    outcomes: dict[str, Outcome] = {}
    with percent_progress_bar() as update_bar:

        def show_progress(job: Job, fraction: float) -> None:
            nonlocal done_share
            done_share += (fraction - fractions.get(job.name, 0.0)) * total_bytes[job.name] / all_bytes
            fractions[job.name] = fraction
            update_bar(done_share, f"{len(outcomes)} of {len(jobs)} inputs,")

        if arguments.scheduler:
            arriving = workers.run_on_cluster(jobs, arguments.scheduler)
        else:
            arriving = workers.run_locally(jobs, arguments.jobs, show_progress)
        with contextlib.closing(arriving):
            for outcome in arriving:
                outcomes[outcome.job.name] = outcome
                _print_summary(outcome.summary, outcome.job.name)
                show_progress(outcome.job, 1.0)
    return [outcomes[job.name] for job in jobs]
