"""The URLs of streams, and how they are shown without their passwords."""

import contextlib
import os
import re
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from uw_enhance_ros.parameters import ParameterError

_LOOKS_LIKE = re.compile(r"\s*(\w{2,}:/|rts?ps?//|[^/]*:.*@)")
_KEYED = re.compile(r"((?:pass|pwd|psw|token|auth|key|secret)\w*=)[^&]*", re.IGNORECASE)
_HOST = r"(?:[\w-]+(?:\.[\w-]+)+|localhost|\[[\w:%]+\])(?::\d+)?(?:[/?]|$)"
_NO_LOGIN = re.compile(rf"\s*\w+:/+{_HOST}")
# A password may hold any character, so it reaches to the first @ before a plain host, or else to the last.
_LOGIN = re.compile(rf"\s*(?:\w+:?/+|(?!\w+:/))[^:/\[]*:(.*?(?=@{_HOST})|.*)@", re.DOTALL)
_PORTS = {"rtsp": 554, "rtsps": 322}
ANYWHERE = ("", "0.0.0.0", "::")


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    url: str  # With its password
    shown: str

    def __repr__(self) -> str:
        return self.shown


def is_address(text: str) -> bool:
    """As against a file. A mistyped URL is one too."""
    return bool(_LOOKS_LIKE.match(text)) and not os.path.exists(text)


def hidden(text: str) -> str:
    """A URL without its password, which some cameras take as a key and a value."""
    before, password, after = _around_password(text)
    return before + "***" * bool(password) + _KEYED.sub(r"\1***", after)


def of_camera(text: str) -> Address:
    examples = "rtp://0.0.0.0:5600, the address to listen on, or rtsp://HOST:PORT/PATH"
    return _parse(text, ("rtp", *_PORTS), f"source must be a file, or an address such as {examples}")


def of_viewer(text: str) -> Address:
    rule = "stream_to must be the viewer's address, such as rtp://192.168.2.1:5600"
    if (address := _parse(text, ("rtp",), rule)).host in ANYWHERE:
        raise ParameterError(f"{rule}, not {address.shown!r}.")
    return address


def check_route(source: str, stream_to: str) -> None:
    """Raises ParameterError for a bad address, and for a stream that would come in again. Either may be empty."""
    camera, viewer = of_camera(source) if is_address(source) else None, of_viewer(stream_to) if stream_to else None
    if not (camera and viewer and camera.scheme == "rtp" and camera.port == viewer.port):
        return
    heard, sent = ({"localhost": "127.0.0.1"}.get(host, host) for host in (camera.host, viewer.host))
    if heard == sent or (heard in ANYWHERE and sent.startswith(("127.", "::1"))):
        raise ParameterError(f"stream_to is where source listens. Give it another port than {camera.port}.")


def _parse(text: str, schemes: tuple[str, ...], rule: str) -> Address:
    before, password, after = _around_password(text.strip())
    with contextlib.suppress(ValueError):  # Its words may quote the password.
        parts = urlsplit(before + after)
        host, port = parts.hostname or "", _PORTS.get(parts.scheme) if parts.port is None else parts.port
        host.encode("idna")
        bare = not (parts.path.strip("/") or parts.query)
        if parts.scheme in schemes and port and (bare if parts.scheme == "rtp" else host):
            url = parts.scheme + (before + quote(password, safe="%") + after)[len(parts.scheme) :]
            return Address(parts.scheme, host, port, url, hidden(text.strip()))
    raise ParameterError(f"{rule}.")  # In a mistyped address, a password could be anywhere.


def _around_password(text: str) -> tuple[str, str, str]:
    if _NO_LOGIN.match(text) or not (login := _LOGIN.match(text)):
        return "", "", text
    start, end = login.span(1)
    keyed = _KEYED.search(text, start)
    if keyed and keyed.start() < end and re.match(r"\d+[/?]", text[start:]):  # A port, and an @ in a keyed password
        return "", "", text
    return text[:start], text[start:end], text[end:]
