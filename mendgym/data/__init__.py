"""Read users' tables, and generate the synthetic example."""

from mendgym.data.coupons import CYCLES_PER_DAY, make_coupons, make_repair_records
from mendgym.data.histories import read_histories
from mendgym.data.records import read_repairs, read_slots, read_status
from mendgym.data.types import Histories, History, RepairRecords, Slots, Status
from mendgym.data.writing import write_csv

__all__ = [
    "CYCLES_PER_DAY",
    "Histories",
    "History",
    "RepairRecords",
    "Slots",
    "Status",
    "make_coupons",
    "make_repair_records",
    "read_histories",
    "read_repairs",
    "read_slots",
    "read_status",
    "write_csv",
]
