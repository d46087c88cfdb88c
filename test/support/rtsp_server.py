"""GStreamer's RTSP server on loopback: `rtsp_server.py PORT PIPELINE PROTOCOL [USER PASSWORD]`."""

import sys

import gi

gi.require_version("GstRtspServer", "1.0")

from gi.repository import GLib, Gst, GstRtsp, GstRtspServer

port, pipeline, protocol, *login = sys.argv[1:]
Gst.init(None)
server, factory = GstRtspServer.RTSPServer(address="127.0.0.1", service=port), GstRtspServer.RTSPMediaFactory()
factory.set_launch(f"( {pipeline} name=pay0 )")
factory.set_protocols(getattr(GstRtsp.RTSPLowerTrans, protocol))
if login:
    auth, token, rights = GstRtspServer.RTSPAuth(), GstRtspServer.RTSPToken(), GstRtspServer.RTSPPermissions()
    token.set_string("media.factory.role", "pilot")
    auth.add_basic(auth.make_basic(*login), token)
    server.set_auth(auth)
    for right in ("access", "construct"):
        rights.add_permission_for_role("pilot", f"media.factory.{right}", True)
    factory.set_permissions(rights)
server.get_mount_points().add_factory("/eye", factory)
server.attach(None)
GLib.MainLoop().run()
