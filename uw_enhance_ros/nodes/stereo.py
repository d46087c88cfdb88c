"""The enhancer for a stereo pair."""

from collections.abc import Sequence

from uw_enhance_ros.enhancing.settings import Stereo
from uw_enhance_ros.messages.fields import Frame, Picture
from uw_enhance_ros.nodes.enhance import EnhanceNode
from uw_enhance_ros.nodes.parts.diagnostics.health import Finding, Level, Pulse
from uw_enhance_ros.nodes.parts.input.pairing import Pairer
from uw_enhance_ros.nodes.parts.processor import Processor
from uw_enhance_ros.parameters import Spec, specs

_MOST_WAITING = 5


class StereoNode(EnhanceNode):
    """Pairs `left/image` and `right/image` by stamp. A pair is published or dropped as one."""

    NAME = "stereo"
    CAMERAS = ("left/", "right/")

    def _start(self) -> None:
        self._pairer: Pairer[Picture | Frame] = Pairer(_MOST_WAITING)
        self._pairs, self._unpaired = Pulse(), [0, 0]  # Frames of each side since the last pair
        super()._start()

    def _own_specs(self) -> dict[str, Spec]:
        return {**super()._own_specs(), **specs(Stereo)}

    def _complete(self, side: int, message: Picture | Frame) -> Sequence[Picture | Frame] | None:
        tolerance = round(self.get_parameter("stamp_tolerance").value * 1e9)
        pair, dropped = self._pairer.add(side, message.header.nanoseconds, message, tolerance)
        self._health.count("dropped", dropped)
        self._unpaired[side] += 1
        if pair:
            self._unpaired = [0, 0]
            self._pairs.beat()
        return pair

    def _findings(self, processor: Processor) -> list[Finding]:
        findings = super()._findings(processor)
        both = all(camera.pulse.seen and not camera.is_silent for camera in self._cameras)
        if both and min(self._unpaired) > 1 and self._pairs.silence() and not self._idle:
            text = "Both cameras send, but their stamps do not pair. Synchronise them, or raise stamp_tolerance."
            findings.append(Finding(Level.ERROR, text))
        return findings
