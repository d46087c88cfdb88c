"""Decides which requests the panel serves.

Without a token, the panel listens on 127.0.0.1 alone, but any web page that the user opens can still send requests
there. Such a request has a foreign Origin, or after DNS rebinding a foreign Host, and is refused. With a token, the
token alone decides, so that a ground station's page can use the panel from any origin.
"""

import hmac
import ipaddress
import re
from http import HTTPStatus

from aiohttp import web

from uw_enhance_ros.nodes.parts.panel.errors import RequestError
from uw_enhance_ros.parameters import ParameterError

LOOPBACK = "127.0.0.1"
_LOCAL_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?", re.IGNORECASE)  # An SSH tunnel changes the port.
_CORS_HEADERS = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Allow-Methods": "GET, POST",
    "Access-Control-Allow-Headers": "Authorization, Content-Type, *",
    "Access-Control-Allow-Private-Network": "true",
    "Access-Control-Max-Age": "600",
}


def check_address(address: str, token: str) -> str:
    """Return the IP address to listen on. Raises ParameterError if it is none, or if it needs a token."""
    try:
        ip_address = str(ipaddress.ip_address(LOOPBACK if address == "localhost" else address))
    except ValueError:
        raise ParameterError(
            "address must be an IP address of this computer without a port, such as 127.0.0.1, or 0.0.0.0 for all."
        ) from None
    if ip_address != LOOPBACK and not token:
        raise ParameterError(f"On {ip_address}, the panel needs a token. Set token, or leave address at {LOOPBACK}.")
    return ip_address


class Access:
    def __init__(self, token: str) -> None:
        self._token = token
        self.response_headers = _CORS_HEADERS if token else {}

    def is_allowed_preflight(self, request: web.Request) -> bool:
        """A browser's CORS preflight carries no Authorization header. Its answer is empty."""
        return bool(self._token) and request.method == "OPTIONS"

    def check(self, request: web.Request) -> None:
        """Raise RequestError unless the request may be served."""
        if self._token:
            if not self._has_token(request):
                text = "The token is missing or wrong. Add ?token=TOKEN to the address, or send it as a Bearer token."
                raise RequestError(HTTPStatus.UNAUTHORIZED, text)
        elif _is_foreign(request):
            text = "This request comes from another site or host name. To allow that, give the panel a token."
            raise RequestError(HTTPStatus.FORBIDDEN, text)

    def _has_token(self, request: web.Request) -> bool:
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        from_query = request.query.get("token", "")
        # A query turns + into a space, but users paste a base64 token as it is.
        offered = [from_query, from_query.replace(" ", "+"), credentials if scheme.lower() == "bearer" else ""]
        return any(hmac.compare_digest(each.encode(errors="replace"), self._token.encode()) for each in offered)


def _is_foreign(request: web.Request) -> bool:
    host = request.headers.get("Host", "")
    own_origin = f"http://{host}"
    if not _LOCAL_HOST.fullmatch(host) or request.headers.get("Origin", own_origin) != own_origin:
        return True
    # A foreign page's <img> sends no Origin. Its links and iframes may open our page, whose contents it cannot read.
    opens_the_page = request.path == "/" and request.headers.get("Sec-Fetch-Mode") == "navigate"
    return request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not opens_the_page
