"""Publishes a network camera, a bag, footage or the simulated dive."""

from collections.abc import Callable, Iterator
from pathlib import Path

from builtin_interfaces.msg import Time
from rclpy.duration import Duration
from sensor_msgs.msg import CameraInfo, Image

from uw_enhance_ros.enhancing.settings import Source
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags import is_bag
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.network import address
from uw_enhance_ros.media.photos.files import Stills
from uw_enhance_ros.media.simulation import dive
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.encoder import Output, to_image
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.base import BaseNode
from uw_enhance_ros.nodes.parts.sources.bag_player import DEPTH, BagPlayer
from uw_enhance_ros.nodes.parts.sources.network_camera import NetworkCamera
from uw_enhance_ros.parameters import Value, pick, specs


class SourceNode(BaseNode):
    """Publishes `image`, and beside it a `camera_info` that gives the size but no calibration.

    A bag's camera goes out as it was recorded.
    """

    NAME = "source"
    STAMPS_FRAMES = True
    _player: BagPlayer | None = None
    _camera: NetworkCamera | None = None
    _address: address.Address | None = None

    def _start(self) -> None:
        self._declare(specs(Source))
        settings = self._settings()
        path = Path(settings.source).expanduser()
        self._images = topics.advertise(self, Image, "image", topics.DEPTH_OUT if self._address else DEPTH)
        self._infos = topics.advertise(self, CameraInfo, topics.info_of(self, "image"), DEPTH)
        if self._address:
            self._camera = NetworkCamera(self, self._address, self._send)
            self._report_every_second(self._diagnose)
        elif settings.source and is_bag(path):
            self._player = BagPlayer(self, path, self._settings, self._images, self._infos)
            self.worker("frames", self._play).offer(self._player)
        else:
            self._own_rate, self._rewind = self._open(settings)
            self._frames = self._rewind()
            self._reader = self.worker("frames", self._publish)
            self._timer = self._every(self._interval(settings), self._tick)
        self.get_logger().info(f"Publishing {settings.source or 'the simulated dive'} on {self._images.topic_name}.")

    def destroy_node(self) -> None:
        if self._camera:
            self._camera.close()
        if self._player:
            self._player.stop()
        super().destroy_node()
        if self._player:
            self._player.close()

    def _accept(self, name: str, value: Value) -> Value:
        if name != "source" or not address.is_address(str(value)):
            return value
        self._address = address.of_camera(str(value))
        return self._address.shown  # Anyone on the network can read a parameter.

    def _diagnose(self) -> None:
        assert self._camera and self._address
        findings, values = self._camera.report()
        self.journal.note_all(findings)
        self._report("camera", self._address.shown, findings, values)

    def _settings(self) -> Source:
        """Safe from any thread."""
        return pick(Source, {name: self.get_parameter(name).value for name in specs(Source)})

    def _play(self, player: BagPlayer) -> None:
        try:
            player.play()
        finally:
            self._end()

    def _end(self) -> None:
        if not self.finished and self.context.ok():
            for publisher in self.publishers:
                publisher.wait_for_all_acked(Duration(seconds=0.5))
            self.get_logger().info("The source has ended.")
        self.finished = True

    def _interval(self, settings: Source) -> float:
        return 1 / ((settings.rate or self._own_rate) * settings.speed)

    def _open(self, settings: Source) -> tuple[float, Callable[[], Iterator[Array]]]:
        if not settings.source:
            scene = dive.Dive(settings.width, settings.height, turbidity=settings.turbidity)
            return dive.RATE, lambda: map(scene.frame, range(dive.FRAMES))
        footage = open_footage(Path(settings.source).expanduser())
        if isinstance(footage, Stills) and footage.count == 1:
            still = list(footage.frames())
            return float(footage.rate), lambda: iter(still)

        def frames() -> Iterator[Array]:
            yield from footage.frames()
            if isinstance(footage, Stills) and footage.unreadable:
                names = ", ".join(sorted(path.name for path in footage.unreadable)[:10])
                self.get_logger().warning(f"Left out images that cannot be decoded: {names}", once=True)

        return float(footage.rate), frames

    def _tick(self) -> None:
        settings = self._settings()
        self._timer.timer_period_ns = round(1e9 * self._interval(settings))
        if not settings.paused:
            self._reader.offer(settings)

    def _publish(self, settings: Source) -> None:
        frame = next(self._frames, None)
        if frame is None and settings.loop:
            self._frames = self._rewind()
            frame = next(self._frames, None)
        if frame is None:
            self._end()
            return
        self._send(frame, self.get_clock().now().nanoseconds)

    def _send(self, frame: Array, nanoseconds: int) -> None:
        (sec, nanosec), frame_id = divmod(nanoseconds, 10**9), self.get_parameter("frame_id").value
        info = CameraInfo(height=frame.shape[0], width=frame.shape[1])
        info.header.stamp, info.header.frame_id = Time(sec=sec, nanosec=nanosec), frame_id
        self._infos.publish(info)
        self._images.publish(wire.write(to_image(Header(sec, nanosec, frame_id.encode()), frame, Output())))
