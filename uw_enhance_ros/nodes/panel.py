"""`panel_node`: a web page and an HTTP interface for a running enhancer.

Subscribed topics: `/diagnostics`; and while a browser needs them, the enhancer's `_preview` and `_snapshot`.
Published topics: `/diagnostics`, and the requests for those pictures.
It is a client of the enhancer's parameter services.
"""

import functools

from uw_enhance_ros.enhancing.settings import Panel
from uw_enhance_ros.nodes.parts.base import BaseNode, Status
from uw_enhance_ros.nodes.parts.diagnostics.findings import Finding, Level
from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog
from uw_enhance_ros.nodes.parts.panel.api import Api
from uw_enhance_ros.nodes.parts.panel.executor_queue import ExecutorQueue
from uw_enhance_ros.nodes.parts.panel.parameter_client import ParameterClient
from uw_enhance_ros.nodes.parts.panel.pictures import PictureSubscriber
from uw_enhance_ros.nodes.parts.panel.server import WebServer
from uw_enhance_ros.nodes.parts.panel.statuses import StatusMonitor
from uw_enhance_ros.nodes.parts.topics import PREVIEW_TOPIC, SNAPSHOT_TOPIC
from uw_enhance_ros.parameters import pick, specs


class PanelNode(BaseNode):
    """Serves the panel at `url`."""

    NAME = "panel"
    _server: WebServer | None = None  # `destroy_node` also reads this after a failed start.

    def _set_up(self) -> None:
        self._declare_specs(specs(Panel))
        settings = pick(Panel, self.values())
        on_error = functools.partial(self._log_worker_error, "A request")
        self._server = server = WebServer(settings.address, settings.port, settings.token, on_error)
        self.url = server.url
        self._start_watchdog = Watchdog()  # It is never fed, and so times the wait for the first enhancer.

        executor = ExecutorQueue(self)
        self._statuses = StatusMonitor(self, settings.enhancer, self._connect)
        self._parameter_client = ParameterClient(self, executor, self._statuses.absence_reason)
        self._previews = PictureSubscriber(self, PREVIEW_TOPIC, executor, server.loop, is_live=True)
        self._snapshots = PictureSubscriber(self, SNAPSHOT_TOPIC, executor, server.loop, is_live=False)
        server.start(Api(self._statuses, self._parameter_client, self._previews, self._snapshots).routes())
        self._start_diagnostics("panel", self._get_status)
        self.get_logger().info(f"The panel is at {self.url}{'?token=TOKEN' if settings.token else ''}")

    def destroy_node(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        super().destroy_node()

    def _connect(self, enhancer: str) -> None:
        for part in (self._parameter_client, self._previews, self._snapshots):
            part.connect(enhancer)
        self.get_logger().info(f"The panel controls {enhancer}.")

    def _get_status(self) -> Status:
        enhancer = self._statuses.enhancer
        if self._statuses.enhancer_status():
            finding = Finding(Level.OK, f"Serving {enhancer} at {self.url}")
        elif enhancer or self._start_watchdog.silence_s(may_be_slow=True):
            finding = Finding(Level.WARN, self._statuses.absence_reason())
        else:
            finding = Finding(Level.OK, "Waiting for an enhancer.")
        self._fault_log.log_findings([finding])
        return Status(self.url, [finding], {"enhancer": enhancer, "viewers": self._previews.users})
