"""The hindsight bound: what no policy can beat, since it knows every life and recovery."""

from mendgym.solvers.bound.hindsight import Bound, hindsight_bound

__all__ = ["Bound", "hindsight_bound"]
