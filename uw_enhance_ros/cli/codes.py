"""The exit codes of `uw-enhance`."""

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130
