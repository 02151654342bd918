"""The one reader behind every table. It loads pyarrow, so import it inside functions."""

from mendgym.data.problems import CellError, Problems
from mendgym.data.tables.book import Book
from mendgym.data.tables.table import Table

__all__ = ["Book", "CellError", "Problems", "Table"]
