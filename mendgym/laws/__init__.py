"""How an asset degrades, what a job does to it, what a reading shows, and what can be believed."""

from mendgym.laws.contract import Law, MarkovChain
from mendgym.laws.luck import Chance
from mendgym.laws.records import HOLD, INSPECT, REPAIR, REPLACE

__all__ = ["HOLD", "INSPECT", "REPAIR", "REPLACE", "Chance", "Law", "MarkovChain"]
