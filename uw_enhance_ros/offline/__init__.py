"""Enhances recordings: bags, videos and photos. Nothing here needs ROS.

A `job.Job` turns one input into one output. `run` checks it and hands it to `bag_job`, `video_job` or `photo_job`. For
many inputs, `batch` plans the jobs, `workers` runs them in parallel, and `records` lets a later run resume. `report`
compares the methods on one recording.
"""
