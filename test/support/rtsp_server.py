"""Serves a GStreamer pipeline at rtsp://127.0.0.1:PORT/eye, as a network camera would.

Usage: rtsp_server.py PORT PIPELINE TCP|UDP [USER PASSWORD]

The pipeline must end with an RTP payloader. Run this with the system's Python, which has GStreamer's bindings.
SIGUSR1 closes the element named `valve` in the present sessions, which then send nothing but RTCP.
"""

import signal
import sys

import gi

gi.require_version("GstRtspServer", "1.0")

from gi.repository import GLib, Gst, GstRtsp, GstRtspServer

ROLE = "pilot"


def require_login(server, factory, user, password):
    """Let only this user see the stream, with HTTP's basic authentication."""
    token = GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", ROLE)
    auth = GstRtspServer.RTSPAuth()
    auth.add_basic(auth.make_basic(user, password), token)
    server.set_auth(auth)
    permissions = GstRtspServer.RTSPPermissions()
    for permission in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role(ROLE, permission, True)
    factory.set_permissions(permissions)


def close_valve_on_signal(_factory, media):
    media.connect("prepared", lambda _: send_rtcp_often(media))
    valve = media.get_element().get_by_name("valve")
    if valve:
        GLib.unix_signal_add(GLib.PRIORITY_DEFAULT, signal.SIGUSR1, valve.set_property, "drop", True)


def send_rtcp_often(media):
    """Send reports so often that a client's socket never times out, and its wait for a frame ends inside of one."""
    media.get_stream(0).get_rtpsession().set_property("rtcp-min-interval", 10 * Gst.MSECOND)


def main(port, pipeline, protocol, *login):
    Gst.init(None)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
    factory = GstRtspServer.RTSPMediaFactory()
    factory.set_launch(f"( {pipeline} name=pay0 )")  # The server finds the payloader by this name.
    factory.set_protocols(getattr(GstRtsp.RTSPLowerTrans, protocol))
    factory.connect("media-configure", close_valve_on_signal)
    if login:
        require_login(server, factory, *login)
    server.get_mount_points().add_factory("/eye", factory)
    server.attach(None)
    GLib.MainLoop().run()


if __name__ == "__main__":
    main(*sys.argv[1:])
