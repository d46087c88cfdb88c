"""Video over the network: source_node receives a camera by RTP or RTSP, and stream_node sends to a viewer by RTP."""
