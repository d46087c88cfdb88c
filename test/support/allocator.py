import os
import subprocess
import sys


def run_untuned(code):
    """In a Python without allocator settings. Dask leaves some in the environment, and ours give way to them."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "GLIBC_TUNABLES"))}
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL, env=plain)
