"""uw-enhance on video, against the ffmpeg command. Each is a process, from its start to its end."""

import itertools
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from bags import measure

RATE, SHORT, ROUNDS = 30, 300, 3
UW = "-m", "uw_enhance_ros.cli"
FFMPEG = "ffmpeg", "-v", "error", "-y"
HLG = "-pix_fmt", "yuv420p10le", "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "-color_trc", "arib-std-b67"


def record(path: Path, size: str, *options: str) -> None:
    """Ten seconds, with sound."""
    from helpers.common import SIZES, clip

    frames = clip(SIZES[size], SHORT // 2)
    raw = "-f", "rawvideo", "-pix_fmt", "bgr24", "-s", "{}x{}".format(*SIZES[size]), "-r", str(RATE), "-i", "-"
    coding = "-f", "lavfi", "-i", "sine=duration=10", "-c:v", "libx264", "-preset", "fast", "-pix_fmt", "yuv420p"
    with subprocess.Popen([*FFMPEG, *raw, *coding, *options, path], stdin=subprocess.PIPE) as process:
        process.stdin.writelines(frame.tobytes() for frame in itertools.chain(frames, frames[::-1]))


def settings(path: Path) -> None:
    """Prints those of our encoder for this input, as ffmpeg's flags."""
    from uw_enhance_ros.media.video import open_video, writer
    from uw_enhance_ros.offline.video_job import budget

    video = open_video(path)
    form = writer.Form(video.rate, colours=video.colours.shown, bits_per_pixel=budget(video))
    print(*(f"-{name}:v {value}" for name, value in writer.x264_options(form, video.pixels).items()))


def apart(*words: object) -> str:
    """In a process of its own, since a child's peak counts what its parent held."""
    return subprocess.run([sys.executable, __file__, *words], check=True, stdout=subprocess.PIPE, text=True).stdout


def repeated(source: Path, times: int) -> Path:
    target = source.with_stem(f"{source.stem}_{times}")
    subprocess.run([*FFMPEG, "-stream_loop", str(times - 1), "-i", source, "-c", "copy", target], check=True)
    return target


def in_turns(out: Path, commands: dict[str, list]) -> dict[str, list[float]]:
    """The median seconds and megabytes of each."""
    rounds = [[measure(out, *words) for words in commands.values()] for _ in range(ROUNDS)]
    runs = zip(commands, zip(*rounds, strict=True), strict=True)
    return {name: list(map(statistics.median, zip(*results, strict=True))) for name, results in runs}


def main(folder: Path) -> None:
    from helpers.common import columns, heading, row

    heading("Video")
    columns("Input", "Run", "Frames a second", "Time over ffmpeg's", "Time over auto's", "Peak, MB")
    out, hlg = folder / "out", folder / "hlg.mp4"
    apart("record", hlg, "1080p", *HLG)
    for size in ("480p", "720p", "1080p"):
        apart("record", source := folder / f"{size}.mp4", size)
        ours = [sys.executable, *UW, "run", source, out / "v.mp4"]
        coding = "-c:a", "copy", "-c:v", "libx264", *apart("settings", source).split(), "-movflags", "+faststart"
        commands = {
            "ffmpeg": [*FFMPEG, "-i", source, *coding, out.with_suffix(".mp4")],
            "auto": ours,
            "auto --metrics": [*ours, "--metrics", out / "m.csv"],
        }
        commands |= {"auto, 10-bit HLG": [hlg if word == source else word for word in ours]} if size == "1080p" else {}
        results = in_turns(out, commands)
        for name, (seconds, peak) in results.items():
            shares = (f"{seconds / results[peer][0]:.2f}" for peer in ("ffmpeg", "auto"))
            row(size, name, f"{SHORT / seconds:.0f}", *shares, f"{peak:.0f}")
    seconds, peak = measure(out, sys.executable, *UW, "run", repeated(source, 10), out / "v.mp4")
    row(size, "auto, ten times as long", f"{10 * SHORT / seconds:.0f}", "", "", f"{peak:.0f}")
    seconds, _ = measure(out, sys.executable, *UW, "compare", repeated(source, 60), "--out", out / "r.html")
    print(f"\ncompare, with all methods, on ten minutes of 1080p: {seconds:.1f} s")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["record", path, size, *options]:
            record(Path(path), size, *options)
        case ["settings", path]:
            settings(Path(path))
        case _:
            if not shutil.which("ffmpeg"):
                raise SystemExit("The video benchmark needs the ffmpeg command. Install it.")
            with tempfile.TemporaryDirectory() as scratch:
                main(Path(scratch))
