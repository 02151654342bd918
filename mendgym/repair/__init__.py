"""From repair records to the distribution of what a repair gives back."""

from mendgym.repair.recovery import Recovery, load_recovery

__all__ = ["Recovery", "load_recovery"]
