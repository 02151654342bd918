"""A frozen suite of tasks, and one score across them that can be set beside other people's."""

from mendgym.benchmark.factory import Factory
from mendgym.benchmark.results import Results
from mendgym.benchmark.running import run
from mendgym.benchmark.suite import TASKS

__all__ = ["TASKS", "Factory", "Results", "run"]
