"""Parses the stream URLs in the `source` and `stream_to` parameters, and keeps their passwords out of all output.

Users paste passwords without escaping them, and mistype URLs. So the password is located by patterns of our own, before
urllib sees the rest, and an error message never quotes a URL that could not be parsed.
"""

import contextlib
import os
import re
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from uw_enhance_ros.parameters import ParameterError

_RTSP_DEFAULT_PORTS = {"rtsp": 554, "rtsps": 322}
_UDP_SCHEMES = ("rtp", "udp")  # They mean the same: the receiver finds out what arrives.
_WILDCARD_HOSTS = ("", "0.0.0.0", "::")
_LOOPBACK_PREFIXES = ("127.", "::1")

# This matches "scheme:/", a known scheme that lacks its colon, or "user:password@" without any scheme.
_LOOKS_LIKE_URL = re.compile(r"\s*(\w{2,}:/|rts?ps?//|[^/]*:.*@)")
# Some cameras take the password in the path or the query, as in "password=secret". Group 1 is the key.
_PASSWORD_PARAMETER = re.compile(r"((?:pass|pwd|psw|token|auth|key|secret)\w*=)[^&]*", re.IGNORECASE)
# This matches what can only be a host: a dotted name, localhost or an IPv6 address, with an optional port.
_UNMISTAKABLE_HOST = r"(?:[\w-]+(?:\.[\w-]+)+|localhost|\[[\w:%]+\])(?::\d+)?(?:[/?]|$)"
_URL_WITHOUT_LOGIN = re.compile(rf"\s*\w+:/+{_UNMISTAKABLE_HOST}")
# Group 1 is the password. It may hold any character, so it reaches to the first @ that precedes an unmistakable host,
# or else to the last @.
_URL_WITH_LOGIN = re.compile(rf"\s*(?:\w+:?/+|(?!\w+:/))[^:/\[]*:(.*?(?=@{_UNMISTAKABLE_HOST})|.*)@", re.DOTALL)
_PORT_AND_PATH = re.compile(r"\d+[/?]")


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    url: str  # It has the password, percent-encoded, and is only for connecting.
    redacted_url: str  # The URL with *** for its password, for logs and statuses

    @property
    def is_udp(self) -> bool:
        """Whether this is a port that datagrams are sent to, and not a server."""
        return self.scheme in _UDP_SCHEMES

    def __repr__(self) -> str:
        return self.redacted_url


def is_address(text: str) -> bool:
    """Tell a URL from the path of a file. A mistyped URL counts as a URL, so that its password is hidden too."""
    return bool(_LOOKS_LIKE_URL.match(text)) and not os.path.exists(text)


def redact_password(text: str) -> str:
    """Replace each password in a URL by ***."""
    before, password, after = _split_at_password(text)
    after = _PASSWORD_PARAMETER.sub(r"\1***", after)
    return f"{before}***{after}" if password else before + after


def parse_camera_url(text: str) -> Address:
    """Parse the URL in `source`. Raises ParameterError."""
    examples = "rtp://0.0.0.0:5600, the address to listen on, or rtsp://HOST:PORT/PATH"
    return _parse(
        text, (*_UDP_SCHEMES, *_RTSP_DEFAULT_PORTS), f"source must be a file, or an address such as {examples}"
    )


def parse_viewer_url(text: str) -> Address:
    """Parse the URL in `stream_to`. Raises ParameterError."""
    requirement = "stream_to must be the viewer's address, such as rtp://192.168.2.1:5600"
    address = _parse(text, ("rtp",), requirement)
    if address.host in _WILDCARD_HOSTS:
        raise ParameterError(f"{requirement}, not {address.redacted_url!r}.")
    return address


def check_route(source: str, stream_to: str) -> None:
    """Raise ParameterError for a bad URL, or if the outgoing stream would reach our own input. Either may be empty."""
    camera = parse_camera_url(source) if is_address(source) else None
    viewer = parse_viewer_url(stream_to) if stream_to else None
    if not (camera and viewer and camera.is_udp and camera.port == viewer.port):
        return
    listening_on, sending_to = ("127.0.0.1" if host == "localhost" else host for host in (camera.host, viewer.host))
    if listening_on == sending_to or (listening_on in _WILDCARD_HOSTS and sending_to.startswith(_LOOPBACK_PREFIXES)):
        raise ParameterError(f"stream_to is where source listens. Give it another port than {camera.port}.")


def _parse(text: str, schemes: tuple[str, ...], requirement: str) -> Address:
    text = text.strip()
    before, password, after = _split_at_password(text)
    with contextlib.suppress(ValueError):  # The text of urllib's error may quote the password.
        parts = urlsplit(before + after)
        host = parts.hostname or ""
        host.encode("idna")  # This raises a ValueError for a name that cannot be looked up.
        port = _RTSP_DEFAULT_PORTS.get(parts.scheme) if parts.port is None else parts.port
        has_path = bool(parts.path.strip("/") or parts.query)
        is_well_formed = not has_path if parts.scheme in _UDP_SCHEMES else bool(host)
        if parts.scheme in schemes and port and is_well_formed:
            escaped = before + quote(password, safe="%") + after
            url = parts.scheme + escaped[len(parts.scheme) :]  # FFmpeg needs the scheme in lower case.
            return Address(parts.scheme, host, port, url, redact_password(text))
    raise ParameterError(f"{requirement}.")


def _split_at_password(text: str) -> tuple[str, str, str]:
    """Return the text before the login's password, the password, and the rest. Without one, all text is the rest."""
    login = None if _URL_WITHOUT_LOGIN.match(text) else _URL_WITH_LOGIN.match(text)
    if not login:
        return "", "", text
    start, end = login.span(1)
    # In "rtsp://camera:554/password=a@b", the colon begins a port and the @ belongs to a parameter.
    parameter = _PASSWORD_PARAMETER.search(text, start)
    if parameter and parameter.start() < end and _PORT_AND_PATH.match(text, start):
        return "", "", text
    return text[:start], text[start:end], text[end:]
