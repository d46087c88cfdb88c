"""Times `uw-enhance run` on video against the ffmpeg command with the same encoder settings, and times `compare`.

Each run is a process, timed from its start until the disk holds its output.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from helpers.documented import Column, TableSpec, may_rise
from helpers.footage import SIZES, sample_frames
from helpers.report import Report, Table
from helpers.stopwatch import time_interleaved
from uw_enhance_ros.media.video import open_video, writer
from uw_enhance_ros.offline.video_job import target_bits_per_pixel

FRAME_RATE = 30  # Hz
CLIP_S = 10
CLIP_FRAMES = CLIP_S * FRAME_RATE
UW_ENHANCE = [sys.executable, "-m", "uw_enhance_ros.cli"]
FFMPEG = ["ffmpeg", "-v", "error"]
HLG_OPTIONS = "-pix_fmt yuv420p10le -colorspace bt2020nc -color_primaries bt2020 -color_trc arib-std-b67"

VIDEO_TABLE = TableSpec(
    "speed.md",
    ["Input", "Run"],
    [
        Column("Frames a second"),
        Column("Time over ffmpeg's", may_rise(relative=0.3)),
        Column("Time over auto's", may_rise(relative=0.3)),
        Column("Peak, MB", may_rise(relative=0.2)),
    ],
    baselines=["ffmpeg"],
)
COMPARE_TABLE = TableSpec("speed.md", ["Input of compare"], [Column("Seconds", may_rise(relative=0.5))])


def write_clip(path: Path, size: str, options: str = "") -> Path:
    """Writes ten seconds of H.264 with sound. `options` are further output options for ffmpeg."""
    width, height = SIZES[size]
    frames = sample_frames((width, height), CLIP_FRAMES // 2)
    inputs = f"-f rawvideo -pix_fmt bgr24 -s {width}x{height} -r {FRAME_RATE} -i - -f lavfi -i sine=duration={CLIP_S}"
    encoding = f"-c:v libx264 -preset fast -pix_fmt yuv420p {options}"
    with subprocess.Popen([*FFMPEG, *inputs.split(), *encoding.split(), path], stdin=subprocess.PIPE) as process:
        process.stdin.writelines(frame.tobytes() for frame in frames + frames[::-1])
    return path


def write_repeated(clip: Path, times: int) -> Path:
    target = clip.with_stem(f"{clip.stem}_{times}")
    subprocess.run([*FFMPEG, "-stream_loop", str(times - 1), "-i", clip, "-c", "copy", target], check=True)
    return target


def transcode_command(clip: Path, target: Path) -> list[object]:
    """Returns the ffmpeg command that encodes the clip with the settings that uw-enhance chooses for it."""
    video = open_video(clip)
    form = writer.VideoFormat(
        video.rate, colours=video.colours.after_tone_mapping, bits_per_pixel=target_bits_per_pixel(video)
    )
    command = [*FFMPEG, "-i", clip, "-c:a", "copy", "-c:v", "libx264"]
    for name, value in writer.x264_options(form, video.pixels_per_frame).items():
        command += [f"-{name}:v", value]
    return [*command, "-movflags", "+faststart", target]


def measure_size(table: Table, size: str, clip: Path, outputs: Path, rounds: int) -> None:
    target = outputs / "video.mp4"
    commands = {
        "ffmpeg": transcode_command(clip, target),
        "auto": [*UW_ENHANCE, "run", clip, target],
        "auto --metrics": [*UW_ENHANCE, "run", clip, target, "--metrics", outputs / "metrics.csv"],
    }
    if size == "1080p":
        hlg_clip = write_clip(clip.with_stem("hlg"), size, HLG_OPTIONS)
        commands["auto, 10-bit HLG"] = [*UW_ENHANCE, "run", hlg_clip, target]
    costs = time_interleaved(commands, outputs, rounds)
    for name, cost in costs.items():
        ratios = (f"{cost.seconds / costs[peer].seconds:.2f}" for peer in ("ffmpeg", "auto"))
        table.add_row(size, name, f"{CLIP_FRAMES / cost.seconds:.0f}", *ratios, f"{cost.peak_mb:.0f}")


def measure_long_inputs(report: Report, table: Table, clip_1080p: Path, outputs: Path, rounds: int) -> None:
    """Shows whether memory grows with the length of a video, and what `compare` takes on a long one."""
    commands = {
        "run": [*UW_ENHANCE, "run", write_repeated(clip_1080p, 10), outputs / "video.mp4"],
        "compare": [*UW_ENHANCE, "compare", write_repeated(clip_1080p, 60), "--out", outputs / "report.html"],
    }
    costs = time_interleaved(commands, outputs, rounds)
    frame_rate = 10 * CLIP_FRAMES / costs["run"].seconds
    table.add_row("1080p", "auto, ten times as long", f"{frame_rate:.0f}", "", "", f"{costs['run'].peak_mb:.0f}")
    report.table(COMPARE_TABLE).add_row("Ten minutes of 1080p, all methods", f"{costs['compare'].seconds:.0f}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="runs of each command, of which the median is taken")
    rounds = parser.parse_args().rounds
    if not shutil.which("ffmpeg"):
        raise SystemExit("The video benchmark needs the ffmpeg command. Install it.")
    report = Report("Video")
    table = report.table(VIDEO_TABLE)
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out")
        clips = {size: write_clip(Path(folder, f"{size}.mp4"), size) for size in ("480p", "720p", "1080p")}
        for size, clip in clips.items():
            measure_size(table, size, clip, outputs, rounds)
        measure_long_inputs(report, table, clips["1080p"], outputs, rounds)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
