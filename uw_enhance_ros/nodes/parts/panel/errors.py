"""The error that the panel's HTTP interface reports to its client."""

from http import HTTPStatus


class RequestError(Exception):
    """A request cannot be met. The text names the cause and the fix, and `status` is that of the response."""

    def __init__(self, status: HTTPStatus, text: str) -> None:
        super().__init__(text)
        self.status = status
