"""The exit codes of `uw-enhance`."""

SUCCESS = 0  # The output was written, with or without warnings.
FAILURE = 1  # The disk failed, or one job of a batch did.
USAGE_ERROR = 2  # The command or its input has a mistake. argparse uses this code too.
INTERRUPTED = 130  # Shells report Ctrl-C as 128 + SIGINT.
