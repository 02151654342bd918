"""Read users' tables, and generate the synthetic example."""

from mendgym.data.histories import read_histories
from mendgym.data.types import Histories, History, RepairRecords, Slots, Status
from mendgym.data.writing import write_csv

__all__ = [
    "Histories",
    "History",
    "RepairRecords",
    "Slots",
    "Status",
    "read_histories",
    "write_csv",
]
