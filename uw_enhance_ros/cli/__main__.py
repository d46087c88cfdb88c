"""Makes `python -m uw_enhance_ros.cli` run the `uw-enhance` command."""

import sys

from uw_enhance_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
