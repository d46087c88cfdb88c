"""The parameters that do not belong to one method, and the list of all parameters of the package.

One parameter file can serve every node and the command line, so each of them has to know all the names.
"""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.encoder import EncoderSettings
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import ParameterError, Spec, parameter, specs, suggestion

# The depth of the frame queues in a replay. Bag players send frames in bursts, and none should be dropped.
REPLAY_QUEUE = 16
_ROS_PARAMETER_PREFIXES = ("qos_overrides.", "start_type_description_service")


@dataclass(frozen=True)
class Common:
    """The parameters that apply to every method."""

    method: str = parameter(names.DEFAULT, "The enhancement method.", choices=tuple(METHODS))
    enabled: bool = parameter(True, "False passes frames through unchanged.")
    strength: float = parameter(1.0, "Blends from the raw frame (0) to the enhanced one (1).", (0, 1))
    split: float = parameter(
        0.0, "Fraction of the width, from the left, that stays raw for comparison, with a line at its edge.", (0, 1)
    )
    smoothing_time: float = parameter(
        1.0, "Time over which frame-wide statistics are smoothed, in seconds; 0 treats each frame alone.", (0, 60)
    )
    linear_input: bool = parameter(
        False, "Set this for frames in linear light, as a bare sensor gives them: they get the sRGB display curve."
    )
    noise_reduction: float = parameter(
        0.0, "How much noise to remove before the method, by averaging over frames along the motion.", (0, 1)
    )
    snow_removal: float = parameter(
        0.0, "How far to dim drifting marine snow before the method. It can hide small animals.", (0, 1)
    )
    roi_x: float = parameter(
        0.0, "Left edge of the region of interest for statistics, as a fraction of the width.", (0, 0.99)
    )
    roi_y: float = parameter(0.0, "Top edge of the region of interest, as a fraction of the height.", (0, 0.99))
    roi_width: float = parameter(
        1.0, "Width of the region of interest, as a fraction; it is cut off at the frame's edge.", (0.01, 1)
    )
    roi_height: float = parameter(1.0, "Height of the region of interest, as a fraction.", (0.01, 1))
    threads: int = parameter(0, "Number of threads for the pixel loops; 0 uses as many as OpenCV does.", (0, 64))

    @property
    def roi(self) -> tuple[float, float, float, float]:
        """The region of interest as (x, y, width, height), in fractions of the frame."""
        return self.roi_x, self.roi_y, self.roi_width, self.roi_height


@dataclass(frozen=True)
class Live:
    """The parameters that only the enhancer nodes have, and not the library or the command line."""

    image_transport: str = parameter(
        "raw",
        "The input's transport: raw subscribes to image, compressed to image/compressed, and so on.",
        choices=("raw", "compressed", "ffmpeg", "foxglove", "zstd", "h264"),
    )
    compressed_width: int = parameter(
        0, "Maximum width of the compressed output, in pixels; 0 keeps the frame's width.", (0, 16384)
    )
    compressed_rate: float = parameter(
        0.0, "Maximum frame rate of the compressed output, in Hz; 0 sends every frame.", (0, 1000)
    )
    preview_width: int = parameter(960, "Maximum width of the picture in the panel, in pixels.", (64, 4096))
    preview_rate: float = parameter(10.0, "Maximum frame rate of the picture in the panel, in Hz.", (1, 60))
    lazy: bool = parameter(False, "Skips frames while nobody subscribes to the output.")
    metrics_rate: float = parameter(1.0, "Rate of the quality measurements, in Hz; 0 turns them off.", (0, 30))
    latency_budget_ms: float = parameter(
        100.0, "Diagnostics warn when the p95 of the processing time exceeds this; 0 turns the check off.", (0, 60000)
    )
    frame_timeout: float = parameter(
        0.0, "Seconds without a frame before diagnostics warn; 0 adapts to the camera's frame rate.", (0, 86400)
    )
    replay: bool = parameter(
        False,
        f"Set this for frames from a bag: up to {REPLAY_QUEUE} are queued, and a slow start raises no warning.",
        read_only=True,
    )


@dataclass(frozen=True)
class Stereo:
    """The parameters that stereo_node has in addition."""

    stamp_tolerance: float = parameter(0.005, "Seconds by which the stamps of a pair may differ.", (0, 1))


@dataclass(frozen=True)
class Source:
    """The parameters of source_node.

    The prefix is `source_` and not `source.`, because YAML cannot have `source` as both a value and a group.
    """

    source: str = parameter(
        "",
        "A bag, video, image, folder, or rtp://, udp:// or rtsp:// address; empty is the simulated dive.",
        read_only=True,
    )
    topic: str = parameter("", "A bag's image topic; empty is the camera with the most frames.", read_only=True)
    publish_clock: bool = parameter(False, "Publishes a bag's time on /clock.", read_only=True)
    source_rate: float = parameter(
        0.0, "Frame rate, in Hz; 0 is the recording's own, or 30 if it has none.", (0, 1000), alias="rate"
    )
    speed: float = parameter(1.0, "Playback speed, as a multiple of that frame rate.", (0.01, 100))
    loop: bool = parameter(True, "Starts again at the end; otherwise the executable exits there.")
    paused: bool = parameter(False, "Stops publishing until it is set to false again.")
    frame_id: str = parameter("camera", "The frame_id in each header. A bag keeps its own headers.")
    camera_info_url: str = parameter(
        "", "The calibration file, as a file:// or package:// URL of camera_info_manager.", read_only=True
    )
    camera_name: str = parameter("camera", "What ${NAME} stands for in camera_info_url.", read_only=True)
    source_width: int = parameter(
        640, "Width of the simulated dive, in pixels.", (16, 4096), read_only=True, alias="width"
    )
    source_height: int = parameter(
        480, "Height of the simulated dive, in pixels.", (16, 4096), read_only=True, alias="height"
    )
    turbidity: float = parameter(1.0, "Turbidity of the simulated dive; 0 is clear air.", (0, 10), read_only=True)


@dataclass(frozen=True)
class Stream:
    """The parameters of stream_node."""

    stream_to: str = parameter("", "The viewer's address, as rtp://HOST:PORT.", read_only=True)
    bitrate: int = parameter(
        2_000_000,
        "Bit rate of the stream, in bit/s; 0 suits it to the picture's size.",
        (50_000, 100_000_000),
        or_zero=True,
    )
    stream_width: int = parameter(
        0, "Maximum width of the stream, in pixels; 0 keeps the frame's width.", (0, 16384), alias="width"
    )
    stream_rate: float = parameter(
        0.0, "Maximum frame rate of the stream, in Hz; 0 sends every frame.", (0, 1000), alias="rate"
    )


@dataclass(frozen=True)
class Panel:
    """The parameters of panel_node."""

    enhancer: str = parameter(
        "", "The enhancer's node name; empty is the one that runs in the panel's namespace.", read_only=True
    )
    address: str = parameter(
        "127.0.0.1",
        "The IP address to listen on; 0.0.0.0 is all of them. All but the default need a token.",
        read_only=True,
    )
    port: int = parameter(8090, "The TCP port to listen on; 0 takes a free one.", (0, 65535), read_only=True)
    token: str = parameter(
        "", "A secret that each request must carry. It always reads back as empty.", read_only=True, secret=True
    )


def method_specs(method: str) -> Mapping[str, Spec]:
    """Return a method's parameters under their full names, such as `agw_dhe.alpha`."""
    return specs(METHODS[method].parameters, method + ".")


def pipeline_specs(methods: Iterable[str] = METHODS) -> dict[str, Spec]:
    """Return the parameters that decide the output's pixels, live and offline, for the given methods."""
    of_methods = {name: spec for method in methods for name, spec in method_specs(method).items()}
    return {**specs(Common), **specs(DecoderSettings), **specs(EncoderSettings), **of_methods}


def all_specs() -> dict[str, Spec]:
    """Return every parameter of every node, under its current name."""
    return {**pipeline_specs(), **specs(Live), **specs(Stereo), **specs(Source), **specs(Stream), **specs(Panel)}


def current_names(alias: str, value: object) -> list[str]:
    """Return the parameters that `alias` is a former name of, and for which `value` is valid."""
    found = []
    for name, spec in all_specs().items():
        if spec.alias == alias:
            with contextlib.suppress(ParameterError):
                spec.check(name, value)
                found.append(name)
    return found


def is_ros_parameter(name: str) -> bool:
    """Return whether rclpy declares this parameter itself."""
    return name == "use_sim_time" or name.startswith(_ROS_PARAMETER_PREFIXES)


def unknown_keys(keys: Iterable[str]) -> Mapping[str, str]:
    """For each key that neither the package nor ROS has, return a sentence that says so and suggests a name."""
    declared = all_specs()
    known = sorted([*declared, "use_sim_time"])
    aliases = {spec.alias for spec in declared.values() if spec.alias}
    return {
        key: f"There is no parameter {key!r}.{suggestion(key, known)}"
        for key in keys
        if key not in known and key not in aliases and not is_ros_parameter(key)
    }
