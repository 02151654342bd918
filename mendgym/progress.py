"""Progress: a bar on a terminal, and a few lines in a log file."""

import sys
from typing import Any

from tqdm import tqdm

_LINES = 5


def progress_bar(*arguments: Any, **options: Any) -> tqdm:
    """Takes tqdm's arguments."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if on_terminal or "ipykernel" in sys.modules:  # a notebook redraws a line too
        return tqdm(*arguments, **options)
    layout = "{l_bar} {n_fmt}/{total_fmt} [{elapsed}<{remaining}{postfix}]"
    return _Lines(*arguments, **options | {"bar_format": layout, "position": 0})


class _Lines(tqdm):
    """Writes a line at the start, and as each fifth of the work is passed."""

    _shown = -1

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        reached = int(_LINES * self.n / self.total) if self.total else 0
        if msg is None and reached > self._shown:
            self._shown = reached
            print(str(self).replace("|", ",", 1), file=self.fp, flush=True)
        return False

    def close(self) -> None:
        if not self.disable:
            self.display()
        self.leave = False  # or tqdm would add an empty line
        super().close()
