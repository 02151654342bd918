"""The units that a model can learn from."""

from collections.abc import Sequence
from dataclasses import replace

from mendgym.data import Histories, History
from mendgym.errors import InputError
from mendgym.prognostics.remarks import warn
from mendgym.prognostics.signals.preparation import segments
from mendgym.prognostics.splitting import MIN_FAILURES


def usable(
    histories: Histories, failed_only: str | None = None, extrapolate: bool = False
) -> list[History]:
    """Lives without a repair. `failed_only` names a model that cannot use the censored ones."""
    if not isinstance(histories, Histories):
        raise InputError("expected Histories, as `mendgym.data.read_histories` returns")
    units = [unit for unit in _unrepaired(histories) if len(unit) > 1]
    if single := sum(len(unit) == 1 for unit in histories):
        warn(f"{single} of {len(histories)} units have a single row and were set aside")
    failed = [unit for unit in units if unit.failed]
    if len(units if extrapolate and not failed_only else failed) < MIN_FAILURES:
        raise too_few(units or histories)
    if not failed_only or len(failed) == len(units):
        return units
    warn(
        f"{failed_only} cannot learn from censored units, so {len(units) - len(failed)} of "
        f"{len(units)} were set aside. Its forecasts may run short; hsmm uses such units."
    )
    return failed


def too_few(units: Sequence[History]) -> InputError:
    return InputError(
        f"a model needs at least {MIN_FAILURES} units that were followed to failure, and "
        f"{sum(unit.failed for unit in units)} of these {len(units)} were. Or state the level of "
        "failure with --threshold: two units will then do, if one has gone a tenth of the way."
    )


def _unrepaired(histories: Sequence[History]) -> list[History]:
    """Each unit up to the first repair within its record, which censors it."""
    histories = [replace(u, repairs=u.repairs[u.repairs >= u.time[0]]) for u in histories]
    repaired = [unit for unit in histories if len(unit.repairs)]
    units = [unit for unit in histories if not len(unit.repairs)]
    if sum(unit.failed for unit in units) < MIN_FAILURES and any(u.failed for u in repaired):
        warn(
            "too few units failed without a repair, so each life after a last repair counts as new"
        )
        for unit in repaired:
            rows = segments(unit)[-1]
            if rows.start < len(unit):
                time = unit.time[rows] - unit.time[rows.start] + unit.time[0]
                units.append(History(unit.unit, time, unit.signals[rows], unit.failed))
    for unit in repaired:
        if (rows := segments(unit)[0]).stop:
            units.append(History(unit.unit, unit.time[rows], unit.signals[rows], failed=False))
    return units
