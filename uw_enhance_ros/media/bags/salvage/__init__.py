"""Recovers the messages of a storage file that a power loss or a failing disk has damaged.

The libraries need a file's index, which is written last and so is lost first. These scanners read from front to back
without it, and resume after a damaged stretch.
"""
