"""Sends the live preview to browsers, over a WebSocket.

The browser asks for each picture with an empty text message. The answer is the newest JPEG, or an empty binary message
if none comes soon. So at most one picture is under way: a slow viewer gets fewer pictures, but none that has waited in
a queue.
"""

import asyncio
import contextlib
import time

from aiohttp import WSCloseCode, WSMsgType, web

from uw_enhance_ros.nodes.parts.panel.pictures import PictureSubscriber

MAX_VIEWERS = 8
_ANSWER_TIMEOUT_S = 0.5
_MAX_PICTURE_AGE_S = 0.1  # A viewer that asks later than this after a picture's arrival waits for the next one.
_STALL_TIMEOUT_S = 5.0  # A viewer that takes longer to fetch a picture and ask again is disconnected.
_CLOSE_TIMEOUT_S = 0.5
_MAX_MESSAGE_BYTES = 256
_TOO_MANY_VIEWERS = f"The panel shows its picture to {MAX_VIEWERS} viewers already. Close one of them."


async def serve_viewer(request: web.Request, previews: PictureSubscriber) -> web.WebSocketResponse:
    websocket = web.WebSocketResponse(compress=False, max_msg_size=_MAX_MESSAGE_BYTES, timeout=_CLOSE_TIMEOUT_S)
    await websocket.prepare(request)
    if previews.users >= MAX_VIEWERS:  # A browser shows a page no HTTP error of a WebSocket, but does show this.
        await websocket.close(code=WSCloseCode.TRY_AGAIN_LATER, message=_TOO_MANY_VIEWERS.encode())
        return websocket
    with previews.subscribed(), contextlib.suppress(asyncio.TimeoutError, ConnectionError):
        await _answer_requests(websocket, previews)
    if not websocket.closed and request.transport:
        request.transport.abort()  # An orderly close would wait for the stalled viewer to read.
    return websocket


async def _answer_requests(websocket: web.WebSocketResponse, previews: PictureSubscriber) -> None:
    last_sent_s = 0.0  # When the picture that was sent last had arrived
    while (await asyncio.wait_for(websocket.receive(), _STALL_TIMEOUT_S)).type == WSMsgType.TEXT:
        picture = await previews.next(max(last_sent_s, time.monotonic() - _MAX_PICTURE_AGE_S), _ANSWER_TIMEOUT_S)
        if picture:
            last_sent_s = picture.received_s
        await asyncio.wait_for(websocket.send_bytes(picture.data if picture else b""), _STALL_TIMEOUT_S)
