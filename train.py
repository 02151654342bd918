"""The same as `mendgym train`."""

import sys

from mendgym.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
