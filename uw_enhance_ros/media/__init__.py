"""Reads and writes everything that holds frames outside a live ROS topic.

The subpackages cover bags, video files, photos, network streams and a simulated dive. The modules beside them handle
what all files have in common: finding inputs, choosing a time range, and writing outputs safely.
"""
