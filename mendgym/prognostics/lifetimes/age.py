"""Age alone: the forecast that a sensor has to beat."""

from collections.abc import Sequence

from mendgym.data import History
from mendgym.prognostics.base import PrognosticModel
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.lifetimes.distribution import LifeDistribution, Lives


class Age(PrognosticModel):
    """The life left to the units that reached this age. It reads no signal, and knows no repair."""

    name = "age"
    Learns = LifeDistribution
    _reads_signals = False

    def _fit(self, units: Sequence[History]) -> LifeDistribution:
        return LifeDistribution.fit(Lives.of(units))

    def _forecast(self, unit: History, start: int) -> RULForecast:
        age = unit.time[start:]
        return RULForecast.from_quantiles(age, self._learned.quantiles(age))

    def summary(self) -> str:
        return f"a mean life of {self._learned.mean:.4g}"
