"""Video over the network: from a camera by RTP or RTSP, and to a viewer by RTP."""
