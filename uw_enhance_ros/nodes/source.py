"""`source_node`: publishes a network camera, a bag, a video, still images or the simulated dive.

Published topics: `image` and `camera_info`. A network camera adds `image/compressed` and a status on `/diagnostics`,
and a bag may add `image/compressed` and `/clock`.
Service: `set_camera_info`, for a network camera or with a `camera_info_url`.
"""

from pathlib import Path

from rclpy.duration import Duration
from sensor_msgs.msg import CameraInfo, Image

from uw_enhance_ros.enhancing.settings import REPLAY_QUEUE, Source
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags import is_bag
from uw_enhance_ros.media.network import address
from uw_enhance_ros.messages.encoder import EncoderSettings, to_image
from uw_enhance_ros.messages.fields import CompressedImage, Header
from uw_enhance_ros.nodes.parts import topics
from uw_enhance_ros.nodes.parts.base import BaseNode, Status
from uw_enhance_ros.nodes.parts.middleware import qos
from uw_enhance_ros.nodes.parts.middleware.intra_process import IntraProcessPublisher
from uw_enhance_ros.nodes.parts.sources.bag_player import BagPlayer
from uw_enhance_ros.nodes.parts.sources.camera_info_manager import DEFAULT_URL, CameraInfoManager
from uw_enhance_ros.nodes.parts.sources.frame_sequence import FrameSequence
from uw_enhance_ros.nodes.parts.sources.network_camera import NetworkCamera
from uw_enhance_ros.nodes.parts.sources.packet_publisher import PacketPublisher
from uw_enhance_ros.parameters import Value, pick, specs

_ACKNOWLEDGE_TIMEOUT_S = 0.5  # How long each publisher waits at the end for its last messages to arrive


class SourceNode(BaseNode):
    """Publishes `image`, and beside it a `camera_info` with the calibration of `camera_info_url`.

    A bag's images and infos go out as they were recorded.
    """

    NAME = "source"
    NEEDS_EVERY_CLOCK_TICK = True
    # At most one of these is in use. `destroy_node` also reads them after a failed start.
    _bag_player: BagPlayer | None = None
    _network_camera: NetworkCamera | None = None
    _camera_address: address.Address | None = None

    def _set_up(self) -> None:
        self._declare_specs(specs(Source))
        settings = self._settings()
        path = Path(settings.source).expanduser()
        is_recorded = self._camera_address is None
        depth = REPLAY_QUEUE if is_recorded else qos.PUBLISHER_DEPTH
        plays_bag = is_recorded and bool(settings.source) and is_bag(path)
        publisher = qos.create_publisher(self, Image, "image", depth, replay=plays_bag)
        self._image_publisher = IntraProcessPublisher(self, publisher, intra_process=self._intra_process)

        if self._camera_address:
            url = settings.camera_info_url or DEFAULT_URL
            self._camera_info = CameraInfoManager(self, url, settings.camera_name, intra_process=self._intra_process)
            self._packet_publisher = PacketPublisher(self)
            self._network_camera = NetworkCamera(
                self._camera_address,
                self._publish,
                self._publish_packet,
                lambda: self.get_parameter("paused").value,
                workers=self._workers,
                clock=self.get_clock(),
            )
            self._start_diagnostics("camera", self._get_status)
        elif plays_bag:
            if settings.camera_info_url:
                self.get_logger().warning("camera_info_url is ignored, because a bag's infos go out as recorded.")
            info_topic = topics.camera_info_topic(self, "image")
            info_publisher = qos.create_publisher(self, CameraInfo, info_topic, REPLAY_QUEUE, replay=True)
            self._bag_player = BagPlayer(
                self, path, self._settings, self._image_publisher, info_publisher, self._fault_log
            )
            self._workers.start("frames", self._play_bag).submit(self._bag_player)
        else:
            self._camera_info = CameraInfoManager(
                self, settings.camera_info_url, settings.camera_name, intra_process=self._intra_process
            )
            self._sequence = FrameSequence(settings, self.get_logger())
            self._frame_worker = self._workers.start("frames", self._publish_next_frame)
            self._frame_timer = self._create_steady_timer(self._frame_period_s(settings), self._on_frame_timer)
        shown = settings.source or "the simulated dive"
        self.get_logger().info(f"Publishing {shown} on {publisher.topic_name}.")

    def destroy_node(self) -> None:
        if self._network_camera:
            self._network_camera.close()
        if self._bag_player:
            self._bag_player.stop()
        super().destroy_node()
        if self._bag_player:  # Only now has the thread that reads the bag ended.
            self._bag_player.close()

    def _convert_parameter(self, name: str, value: Value) -> Value:
        """Keep a camera's URL in the node, and store it without its password: anyone can read a ROS parameter."""
        if name == "source" and address.is_address(str(value)):
            self._camera_address = address.parse_camera_url(str(value))
            return self._camera_address.redacted_url
        return value

    def _settings(self) -> Source:
        return pick(Source, self.values())

    def _get_status(self) -> Status:
        assert self._network_camera and self._camera_address
        was_receiving = self._network_camera.is_receiving
        findings, values = self._network_camera.report()
        if self._network_camera.is_receiving and not was_receiving:
            self.get_logger().info(f"Receiving {self._camera_address.redacted_url}.")
        findings += self._camera_info.findings()
        self._fault_log.log_findings(findings)
        return Status(self._camera_address.redacted_url, findings, values)

    def _play_bag(self, player: BagPlayer) -> None:
        try:
            player.play()
        finally:
            self._finish()

    def _frame_period_s(self, settings: Source) -> float:
        return 1 / ((settings.source_rate or self._sequence.rate_hz) * settings.speed)

    def _on_frame_timer(self) -> None:
        settings = self._settings()
        self._frame_timer.timer_period_ns = round(1e9 * self._frame_period_s(settings))
        if not settings.paused:
            self._frame_worker.submit(settings)

    def _publish_next_frame(self, settings: Source) -> None:
        frame = self._sequence.next_frame(loop=settings.loop)
        if frame is None:
            self._finish()
        else:
            self._publish(frame, self.get_clock().now().nanoseconds)
            self._fault_log.log_findings(self._camera_info.findings())  # A file's source has no status.

    def _publish(self, frame: Array, stamp_ns: int) -> None:
        header = Header(*divmod(stamp_ns, 10**9), self._frame_id)
        self._camera_info.publish(header, width=frame.shape[1], height=frame.shape[0])
        self._image_publisher.publish(to_image(header, frame, EncoderSettings()))

    def _publish_packet(self, packet: CompressedImage) -> None:
        self._packet_publisher.publish(packet._replace(header=packet.header._replace(frame_id=self._frame_id)))

    @property
    def _frame_id(self) -> bytes:
        return str(self.get_parameter("frame_id").value).encode()

    def _finish(self) -> None:
        """Let the last frames reach their subscribers, and have the executable exit."""
        if not self.finished and self.context.ok():
            for publisher in self.publishers:
                publisher.wait_for_all_acked(Duration(seconds=_ACKNOWLEDGE_TIMEOUT_S))
            self.get_logger().info("The source has ended.")
        self.finished = True
