"""The one reader behind every table. It loads pyarrow, so import it inside functions."""

from mendgym.data.tables.table import Table

__all__ = ["Table"]
