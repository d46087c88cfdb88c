"""Every parameter of the package, so that one file can serve every node and the command line."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from uw_enhance_ros.messages.decoder import Decoding
from uw_enhance_ros.messages.encoder import Output
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import Spec, parameter, specs, suggestion

REPLAY_QUEUE = 16  # Frames. Players send a few at once, and a busy computer holds the method up.


@dataclass(frozen=True)
class Common:
    """The parameters that serve every method."""

    method: str = parameter(names.DEFAULT, "The enhancement method.", choices=tuple(METHODS))
    enabled: bool = parameter(True, "False passes frames through.")
    strength: float = parameter(1.0, "Blend from the raw frame (0) to the enhanced one (1).", (0, 1))
    smoothing_time: float = parameter(
        1.0, "Seconds over which frame-wide statistics are steadied; 0 treats each frame alone.", (0, 60)
    )
    roi_x: float = parameter(0.0, "Left edge of the region that statistics come from, as a share.", (0, 0.99))
    roi_y: float = parameter(0.0, "Top edge of that region, as a share of the height.", (0, 0.99))
    roi_width: float = parameter(1.0, "Width of that region, as a share; it ends at the frame's edge.", (0.01, 1))
    roi_height: float = parameter(1.0, "Height of that region, as a share.", (0.01, 1))
    threads: int = parameter(0, "Threads for the pixel loops; 0 is as many as OpenCV uses.", (0, 64))

    @property
    def roi(self) -> tuple[float, float, float, float]:
        return self.roi_x, self.roi_y, self.roi_width, self.roi_height


def method_specs(method: str) -> Mapping[str, Spec]:
    """A method's parameters under their full names, such as `agw_dhe.alpha`."""
    return specs(METHODS[method].parameters, method + ".")


@dataclass(frozen=True)
class Live:
    """What only a running enhancer node has."""

    image_transport: str = parameter(
        "raw",
        "raw listens on image, and the others on image/compressed and so on.",
        choices=("raw", "compressed", "ffmpeg", "foxglove"),
    )
    compressed_width: int = parameter(0, "Largest width of the compressed output; 0 is the frame's.", (0, 16384))
    compressed_rate: float = parameter(0.0, "Most frames a second of the compressed output; 0 is all.", (0, 1000))
    lazy: bool = parameter(False, "Do no work while nobody listens to the output.")
    metrics_rate: float = parameter(1.0, "Quality measurements per second; 0 is off.", (0, 30))
    latency_budget_ms: float = parameter(
        100.0, "Diagnostics warn when the p95 of processing exceeds this; 0 is off.", (0, 60000)
    )
    frame_timeout: float = parameter(
        0.0, "Seconds without a frame before diagnostics say so; 0 goes by the camera's pace.", (0, 86400)
    )
    replay: bool = parameter(
        False,
        f"Frames come from a bag: up to {REPLAY_QUEUE} wait their turn, and a slow start is no fault.",
        read_only=True,
    )


@dataclass(frozen=True)
class Stereo:
    stamp_tolerance: float = parameter(0.005, "Seconds by which the stamps of a pair may differ.", (0, 1))


@dataclass(frozen=True)
class Source:
    source: str = parameter(
        "", "A bag, video, image, folder, rtp:// or rtsp:// address; empty is the simulated dive.", read_only=True
    )
    topic: str = parameter("", "A bag's image topic; empty is the one with the most frames.", read_only=True)
    publish_clock: bool = parameter(False, "Publish a bag's time on /clock.", read_only=True)
    rate: float = parameter(0.0, "Frames per second; 0 is the recording's own, or else 30.", (0, 1000))
    speed: float = parameter(1.0, "Factor on that pace.", (0.01, 100))
    loop: bool = parameter(True, "Start again at the end; otherwise the executable ends.")
    paused: bool = parameter(False, "Hold the next frame back.")
    frame_id: str = parameter("camera", "Goes into each header. A bag keeps its own headers.")
    width: int = parameter(640, "Width of the simulated dive.", (16, 4096), read_only=True)
    height: int = parameter(480, "Height of the simulated dive.", (16, 4096), read_only=True)
    turbidity: float = parameter(1.0, "Murkiness of the simulated dive; 0 is air.", (0, 10), read_only=True)


@dataclass(frozen=True)
class Stream:
    stream_to: str = parameter("", "The viewer's address, as rtp://HOST:PORT.", read_only=True)
    bitrate: int = parameter(2_000_000, "Bits a second.", (50_000, 100_000_000))
    width: int = parameter(0, "Largest width; 0 is the frame's.", (0, 16384))
    rate: float = parameter(0.0, "Most frames a second; 0 is all.", (0, 1000))


def pipeline_specs(methods: Iterable[str] = METHODS) -> dict[str, Spec]:
    """The parameters that decide the output's pixels, live and offline."""
    of_methods = {name: spec for method in methods for name, spec in method_specs(method).items()}
    return {**specs(Common), **specs(Decoding), **specs(Output), **of_methods}


def unknown_keys(keys: Iterable[str]) -> Mapping[str, str]:
    """For each key that no node of the package has, a sentence that says so."""
    known = {*pipeline_specs(), *specs(Live), *specs(Stereo), *specs(Source), *specs(Stream), "use_sim_time"}
    of_ros = ("qos_overrides.", "start_type_description_service")
    return {
        key: f"There is no parameter {key!r}.{suggestion(key, sorted(known))}"
        for key in keys
        if key not in known and not key.startswith(of_ros)
    }
