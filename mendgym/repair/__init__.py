"""From repair records to the distribution of what a repair gives back."""

from mendgym.repair.forecasts import records_from_forecasts
from mendgym.repair.inference import fit_recovery
from mendgym.repair.prior import RecoveryPrior
from mendgym.repair.recovery import Recovery, load_recovery

__all__ = ["Recovery", "RecoveryPrior", "fit_recovery", "load_recovery", "records_from_forecasts"]
