import os
import subprocess
import sys


def run_untuned(code):
    """Run Python code without glibc's allocator variables. Dask leaves some behind, and they would turn ours off."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "GLIBC_TUNABLES"))}
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL, env=plain)
