"""A camera for trials: publishes footage or the simulated dive."""

from collections.abc import Callable, Iterator
from pathlib import Path

from sensor_msgs.msg import CameraInfo, Image

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media import dive
from uw_enhance_ros.media.footage import Stills, open_footage
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.encoder import Output, to_image
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes import topics
from uw_enhance_ros.nodes.base import BaseNode
from uw_enhance_ros.parameters import pick, specs
from uw_enhance_ros.settings import Source


class SourceNode(BaseNode):
    """Publishes `image`, and beside it a `camera_info` that gives the size but no calibration."""

    NAME = "source"

    def _start(self) -> None:
        self._declare(specs(Source))
        settings = pick(Source, self._values())
        self._own_rate, self._rewind = self._open(settings)
        self._frames = self._rewind()
        self._images = topics.advertise(self, Image, "image")
        self._infos = topics.advertise(self, CameraInfo, topics.info_of(self, "image"), 10)
        self._reader = self._worker("frames", self._publish)
        self._timer = self._every(1 / (settings.rate or self._own_rate), self._tick)
        self.get_logger().info(f"Publishing {settings.source or 'the simulated dive'} on {self._images.topic_name}.")

    def _open(self, settings: Source) -> tuple[float, Callable[[], Iterator[Array]]]:
        if not settings.source:
            scene = dive.Dive(settings.width, settings.height, turbidity=settings.turbidity)
            return dive.RATE, lambda: map(scene.frame, range(dive.FRAMES))
        footage = open_footage(Path(settings.source).expanduser())
        if isinstance(footage, Stills) and footage.count == 1:
            still = list(footage.frames())
            return footage.rate, lambda: iter(still)

        def frames() -> Iterator[Array]:
            yield from footage.frames()
            if isinstance(footage, Stills) and footage.unreadable:
                names = ", ".join(sorted(path.name for path in footage.unreadable)[:10])
                self.get_logger().warning(f"Left out images that cannot be decoded: {names}", once=True)

        return footage.rate, frames

    def _tick(self) -> None:
        settings = pick(Source, self._values())
        self._timer.timer_period_ns = round(1e9 / (settings.rate or self._own_rate))
        self._reader.offer(settings)

    def _publish(self, settings: Source) -> None:
        frame = next(self._frames, None)
        if frame is None and settings.loop:
            self._frames = self._rewind()
            frame = next(self._frames, None)
        if frame is None:
            self.get_logger().info("The source has ended.", once=True)
            return
        info = CameraInfo(height=frame.shape[0], width=frame.shape[1])
        info.header.stamp, info.header.frame_id = self.get_clock().now().to_msg(), settings.frame_id
        header = Header(info.header.stamp.sec, info.header.stamp.nanosec, settings.frame_id.encode())
        self._infos.publish(info)
        self._images.publish(wire.write(to_image(header, frame, Output())))
