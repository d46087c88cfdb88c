"""Leaves out the tests of glibc's allocator under `make sanitize`, where AddressSanitizer's allocator replaces it."""

import os

collect_ignore = ["test_allocator.py"] if "libasan" in os.environ.get("LD_PRELOAD", "") else []
