"""Receives a camera that serves H.264, H.265 or MJPEG by RTSP.

FFmpeg speaks the protocol, in a child process. A thread would not do: a call into FFmpeg cannot be interrupted, and
PyAV's timeout calls back into Python, which crashes a process that ends meanwhile.
"""

import contextlib
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Iterator

from uw_enhance_ros.media.network.receiver import LinkError, ReceivedFrame, Receiver

_CONNECT_TIMEOUT_S = 1.0
_SESSION_COMMAND = (sys.executable, "-m", "uw_enhance_ros.media.network.rtsp_session")
_TEARDOWN_TIMEOUT_S = 0.15  # The time that the child gets to take leave of the camera


class RtspReceiver(Receiver):
    _session: subprocess.Popen[bytes] | None = None

    def close(self) -> None:
        super().close()
        if self._session:
            self._session.kill()

    @property
    def silence_reason(self) -> str:
        if self._failure:
            return self._failure
        if self.packets_received:
            return "The camera has stopped sending video, and the node will connect again. Check the camera's stream."
        return "The camera has yet to send a frame. Check that its stream is switched on."

    def _receive(self) -> Iterator[ReceivedFrame]:
        self._check_reachable()
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        with subprocess.Popen(
            _SESSION_COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        ) as session:
            self._session = session
            assert session.stdin and session.stdout
            try:
                with session.stdin:
                    session.stdin.write(self.address.url.encode())
                while isinstance(item := pickle.load(session.stdout), ReceivedFrame):
                    self.packets_received += 1
                    self.bytes_received += len(item.data)
                    yield item
                raise LinkError(*item)
            except (EOFError, pickle.UnpicklingError):
                raise LinkError("The process that reads the camera has ended. Check the camera's settings.") from None
            finally:
                session.stdout.close()  # The child ends when it next writes.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    session.wait(_TEARDOWN_TIMEOUT_S)
                session.kill()

    def _check_reachable(self) -> None:
        """Try to connect with a short timeout. FFmpeg would sit out TCP's backoff, and be late when a link returns."""
        try:
            socket.create_connection((self.address.host, self.address.port), _CONNECT_TIMEOUT_S).close()
        except OSError as error:
            raise LinkError(
                f"Nothing answers there ({error.strerror or 'timed out'}). Switch the camera on, and check its "
                "address and link."
            ) from None
