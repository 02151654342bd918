"""The same as `mendgym evaluate`."""

import sys

from mendgym.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
