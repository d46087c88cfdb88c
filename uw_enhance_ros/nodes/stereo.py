"""`stereo_node`: the enhancer for a stereo pair. It has the topics of `enhance_node` under `left/` and `right/`."""

from collections.abc import Sequence

from uw_enhance_ros.enhancing.settings import Stereo
from uw_enhance_ros.messages.fields import ImageMessage, VideoFrame
from uw_enhance_ros.nodes.enhance import EnhanceNode
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import FrameCount
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog
from uw_enhance_ros.nodes.parts.input.pairing import StampSynchronizer
from uw_enhance_ros.nodes.parts.processor import FrameProcessor
from uw_enhance_ros.parameters import Spec, specs

_SYNC_QUEUE_DEPTH = 5  # Frames of one camera that may wait for their partners


class StereoNode(EnhanceNode):
    """Pairs `left/image` and `right/image` by stamp. A pair is published or dropped as one."""

    NAME = "stereo"
    CAMERAS = ("left/", "right/")

    def _set_up(self) -> None:
        self._synchronizer: StampSynchronizer[ImageMessage | VideoFrame] = StampSynchronizer(_SYNC_QUEUE_DEPTH)
        self._pair_watchdog = Watchdog()
        self._frames_since_pair = [0, 0]  # For each camera
        super()._set_up()

    def _parameter_specs(self) -> dict[str, Spec]:
        return {**super()._parameter_specs(), **specs(Stereo)}

    def _synchronize(
        self, camera_index: int, frame: ImageMessage | VideoFrame
    ) -> Sequence[ImageMessage | VideoFrame] | None:
        tolerance_ns = round(self.get_parameter("stamp_tolerance").value * 1e9)
        pair, dropped = self._synchronizer.add(camera_index, frame.header.nanoseconds, frame, tolerance_ns)
        self._statistics.count(FrameCount.DROPPED, dropped)
        self._frames_since_pair[camera_index] += 1
        if pair:
            self._frames_since_pair = [0, 0]
            self._pair_watchdog.feed()
        return pair

    def _input_findings(self, processor: FrameProcessor) -> list[Finding]:
        findings = super()._input_findings(processor)
        both_are_live = all(camera.watchdog.was_fed and not camera.has_timed_out for camera in self._cameras)
        # One unpaired frame of a slow camera may still get its partner. Two of each camera show a mismatch.
        both_are_unpaired = min(self._frames_since_pair) > 1
        if both_are_live and both_are_unpaired and self._pair_watchdog.silence_s() and not self._is_idle:
            text = "Both cameras send, but their stamps do not pair. Synchronise them, or raise stamp_tolerance."
            findings.append(Finding(Level.ERROR, text))
        return findings
