"""A backtest as a page and a table."""

from pathlib import Path

import numpy as np

from mendgym import __version__, storage
from mendgym.data import write_csv
from mendgym.planning import Backtest
from mendgym.report import learned, templating, wording
from mendgym.report.svg import Drawing, Scale

_BANDS = np.array([0, 0.02, 0.1, 0.25, 0.5, 1])
_FEW = 20  # failures, with fewer of which a share is mostly luck


def write_backtest(result: Backtest, folder: str | Path) -> None:
    """Write `report.html` and `assets.csv`, and `rows-to-check.csv` if the records have any."""
    types = [
        (name, len(own.expected), own.expected.sum(), *np.quantile(own.totals, [0.05, 0.95]), real)
        for name, (own, real) in result.types.items()
    ]
    page = (
        templating.environment()
        .get_template("backtest.html")
        .render(
            result=result,
            findings=findings(result),
            types=sorted(types, key=lambda row: -max(row[2], row[-1])),
            bands=list(zip(_BANDS, _BANDS[1:], *np.diff(result.riskiest(_BANDS)), strict=False)),
            chart=_gains(result),
            whole=_whole(result),
            learned=learned.section(result.learned),
            version=__version__,
        )
    )
    with storage.together():
        storage.write_atomically(Path(folder, "report.html"), page + "\n")
        write_csv(Path(folder, "assets.csv"), result.table())
        learned.write_remarks(result.learned, Path(folder))


def findings(result: Backtest) -> list[str]:
    """How the number of failures held, and the order of the assets."""
    (low, high), real = result.interval(), int(result.failures.sum())
    verdict = "within" if low <= real <= high else "below" if real < low else "above"
    lines = [
        f"From {result.start} to {result.until}, the forecast was "
        f"{wording.amount(result.expected_failures.sum(), max(real, 10))} failures. "
        f"The history has {real:,}, "
        f"which is {verdict} the forecast's 90 % range of {low:,.0f} to {high:,.0f}."
    ]
    if real:
        share = wording.percent(result.riskiest()[1] / real)
        lines.append(
            f"The riskiest tenth of {_whole(result)} had {share} of the failures."
            + " With so few failures, that is largely luck." * (real < _FEW)
        )
    return lines


def _whole(result: Backtest) -> str:
    return "the total size" if np.ptp(result.size) else "the assets"


def _gains(result: Backtest) -> Drawing:
    drawing = Drawing(450, 290, "The share of the failures in the riskiest share of the assets")
    x, y = Scale(0, 1, 50, 432), Scale(0, 1, 248, 10)
    for share in x.ticks(5):
        drawing.line("grid", x(0), y(share), x(1), y(share))
        drawing.text("end", x(0) - 6, y(share), f"{100 * share:.0f}")
        drawing.text("middle", x(share), y(0) + 14, f"{100 * share:.0f}")
    drawing.text("middle", x(0.5), 282, f"Riskiest share of {_whole(result)}, %")
    drawing.text("middle", 10, y(0.5), "Share of the failures, %", upright=False)
    drawing.line("axis", x(0), y(0), x(1), y(1))
    shares = np.linspace(0, 1, 201)
    for style, counts in zip(("fit", "observed"), result.riskiest(shares), strict=True):
        drawing.curve(style, x(shares), y(counts / max(counts[-1], 1e-12)))
    return drawing
