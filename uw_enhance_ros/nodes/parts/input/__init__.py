"""Receiving frames: subscriptions, video decoding, camera_info and stereo pairing."""
