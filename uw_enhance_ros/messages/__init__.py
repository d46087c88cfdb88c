"""Converts ROS image and video messages to arrays and back, for live topics and for bags alike.

No module here needs a ROS installation. A serialized message becomes plain fields in `serialization`, and the fields
become a frame in `decoder`, or in `video` for H.264 and H.265. `encoder` goes the other way.
"""
