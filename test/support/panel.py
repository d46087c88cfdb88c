"""An HTTP client for a running panel_node, and a camera that feeds its enhancer."""

import contextlib
import http.client
import itertools
import json
import threading
from typing import NamedTuple
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest

from support.bench import image, saying
from support.waiting import wait_for
from uw_enhance_ros import nodes


class Response(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class PanelClient:
    def __init__(self, url, token=""):
        self.url, self.port = url, urlsplit(url).port
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def request(self, method, path, body=None, headers=()):
        with contextlib.closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)) as connection:
            connection.request(method, path, body, self._headers | dict(headers))
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def post(self, path, values=None, **options):
        return self.request("POST", path, None if values is None else json.dumps(values), **options)

    def parameters(self):
        """Return the enhancer's parameters, once it answers."""
        return wait_for(lambda: (got := self.get("/api/parameters")).status == 200 and got.json, "the enhancer")

    def viewer(self, **options):
        """Open the preview's WebSocket, as a context manager."""
        websocket = pytest.importorskip("websocket", reason="needs websocket-client")
        url = self.url.replace("http", "ws") + "page/preview"
        return contextlib.closing(websocket.create_connection(url, 30, header=self._headers, **options))


def next_preview(viewer):
    """Return the raw and the enhanced half of the next picture."""

    def fetch():
        viewer.send("")
        return viewer.recv()

    return np.hsplit(decoded(wait_for(fetch, "a preview")), 2)


def decoded(data):
    return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)


def start_panel(bench, parameters=(), **options):
    """Start a panel in this process, on a free port."""
    pytest.importorskip("aiohttp", reason="needs aiohttp")
    parameters = {"port": 0, **dict(parameters)}
    return PanelClient(bench.start(nodes.PanelNode, parameters, **options).url, parameters.get("token", ""))


def panel_of(bench, token=""):
    """Return a client for a panel in another process, once that has found its enhancer."""
    return PanelClient(bench.status(saying("Serving"), ": panel")["hardware_id"], token)


@contextlib.contextmanager
def filming(bench, frame_at, topics=("image",), hz=15):
    """Publish `frame_at(n)` as frame n, from a thread."""
    cameras, stopped = [bench.camera(topic) for topic in topics], threading.Event()

    def publish():
        for number in itertools.count(1):
            for camera in cameras:
                camera.publish(image(frame_at(number), number / hz))
            if stopped.wait(1 / hz):
                return

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
