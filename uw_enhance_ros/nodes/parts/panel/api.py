"""The panel's routes. Those under /api are public and described in docs/panel.md. Those under /page are not."""

import asyncio
import functools
import json
import time
from http import HTTPStatus
from typing import Any

from aiohttp import web

from uw_enhance_ros.nodes.parts.panel import changes, downloads
from uw_enhance_ros.nodes.parts.panel.controls import describe_controls
from uw_enhance_ros.nodes.parts.panel.document import load_document
from uw_enhance_ros.nodes.parts.panel.errors import RequestError
from uw_enhance_ros.nodes.parts.panel.parameter_client import Change, ParameterClient
from uw_enhance_ros.nodes.parts.panel.pictures import PictureSubscriber
from uw_enhance_ros.nodes.parts.panel.statuses import NodeStatus, StatusMonitor
from uw_enhance_ros.nodes.parts.panel.viewers import serve_viewer
from uw_enhance_ros.parameters import ParameterError

_BODY_TIMEOUT_S = 5.0
_SNAPSHOT_TIMEOUT_S = 30.0
_MAX_STATE_AGE_S = 0.3  # Pages share one reading of the parameters, so that more pages cost the enhancer little more.
_EXAMPLE_BODY = '{"strength": 0.8}'


class Api:
    """A handler raises RequestError or ParameterError to refuse its request."""

    def __init__(
        self,
        statuses: StatusMonitor,
        parameters: ParameterClient,
        previews: PictureSubscriber,
        snapshots: PictureSubscriber,
    ) -> None:
        self._statuses = statuses
        self._parameters = parameters
        self._previews = previews
        self._snapshots = snapshots
        self._document = load_document()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._get_page),
            web.get("/page/state", self._get_state),
            web.get("/page/preview", self._get_preview),
            web.get("/api/parameters", self._get_parameters),
            web.post("/api/parameters", self._set_parameters),
            web.post("/api/parameters/{name}/toggle", self._toggle),
            web.post("/api/parameters/{name}/step", self._step),
            web.post("/api/reset", self._reset),
            web.get("/api/params.yaml", self._get_parameter_file),
            web.get("/api/snapshot.zip", self._get_snapshot),
        ]

    async def _get_page(self, _request: web.Request) -> web.Response:
        headers = {"Content-Security-Policy": self._document.content_security_policy}
        return web.Response(text=self._document.html, content_type="text/html", headers=headers)

    async def _get_state(self, _request: web.Request) -> web.Response:
        status = self._statuses.enhancer_status()
        if not status:
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, self._statuses.absence_reason())
        current = await self._parameters.read(_MAX_STATE_AGE_S)
        state = {
            "enhancer": status.node,
            "statuses": [_describe_status(each) for each in (*self._statuses.companion_faults(), status)],
            "figures": status.values,
            "controls": describe_controls(current),
            "hasPreview": "preview_rate" in current.specs,  # Release 1.0 has none.
        }
        return web.json_response(state)

    async def _get_preview(self, request: web.Request) -> web.StreamResponse:
        return await serve_viewer(request, self._previews)

    async def _get_parameters(self, _request: web.Request) -> web.Response:
        return web.json_response((await self._parameters.read()).values)

    async def _set_parameters(self, request: web.Request) -> web.Response:
        values = await _read_json_object(request)
        return await self._apply(lambda _current: values)

    async def _toggle(self, request: web.Request) -> web.Response:
        return await self._apply(functools.partial(changes.toggle, request.match_info["name"]))

    async def _step(self, request: web.Request) -> web.Response:
        by = request.query.get("by", "")
        return await self._apply(functools.partial(changes.step, request.match_info["name"], by))

    async def _reset(self, _request: web.Request) -> web.Response:
        return await self._apply(changes.reset)

    async def _apply(self, change: Change) -> web.Response:
        return web.json_response((await self._parameters.update(change)).values)

    async def _get_parameter_file(self, _request: web.Request) -> web.Response:
        return _attachment(downloads.parameter_file(await self._parameters.read()), "params.yaml", "application/yaml")

    async def _get_snapshot(self, _request: web.Request) -> web.Response:
        await self._parameters.read()  # If the enhancer is away, this says so soon.
        if self._snapshots.users:
            raise RequestError(HTTPStatus.TOO_MANY_REQUESTS, "Another snapshot is being taken. Try again after it.")
        stem = time.strftime("snapshot_%Y%m%dT%H%M%SZ", time.gmtime())
        with self._snapshots.subscribed():
            picture = await self._snapshots.next(time.monotonic(), _SNAPSHOT_TIMEOUT_S)
        if not picture:
            text = f"No frame came within {_SNAPSHOT_TIMEOUT_S:.0f} s. Check the enhancer's status and the link to it."
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, text)
        archive = await asyncio.to_thread(downloads.snapshot_archive, picture.data, stem)
        return _attachment(archive, f"{stem}.zip", "application/zip")


def _describe_status(status: NodeStatus) -> dict[str, str]:
    return {"node": status.node, "level": status.finding.level.name, "message": status.finding.text}


async def _read_json_object(request: web.Request) -> dict[str, Any]:
    """Return the body, whatever its Content-Type says. `curl -d` calls it a form."""
    try:
        values = json.loads(await asyncio.wait_for(request.read(), _BODY_TIMEOUT_S))
    except asyncio.TimeoutError:
        raise RequestError(HTTPStatus.REQUEST_TIMEOUT, "The body did not arrive in time. Send it again.") from None
    except (ValueError, RecursionError) as error:
        raise ParameterError(f"The body is not JSON ({error}). Send an object such as {_EXAMPLE_BODY}.") from None
    if not isinstance(values, dict):
        raise ParameterError(f"The body must be a JSON object of names and values, such as {_EXAMPLE_BODY}.")
    return values


def _attachment(body: bytes, name: str, content_type: str) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=body, content_type=content_type, headers=headers)
