"""Where the tuning of a rule starts: what the textbooks say of each asset and part on its own."""

import numpy as np

from mendgym.problem.costs import breakdown_cost
from mendgym.problem.site import Site
from mendgym.problem.stock import stock_cost

_POINTS = 400


def safe_days(site: Site) -> np.ndarray:
    """(N,) the days of life that an asset should still have at its next slot, or else be served.

    It is age replacement (Barlow and Hunter 1960): an asset is due once its risk until the next
    slot costs more than it does in so many days in the long run.
    """
    days = np.zeros(len(site.assets))
    for law, members in site.laws:
        assets = site.assets[members, None].view(np.recarray)
        gap, used = assets.usual_gap, assets.worth_span * np.linspace(0, 1, _POINTS)
        failure = breakdown_cost(assets, 1, 0) + assets.daily_loss * assets.breakdown_wait
        risk = 1 - law.lasts(assets, gap, used, gap)
        is_due = risk * failure > assets.daily_cost * gap * (1 - risk / 2)
        days[members] = (assets.life - gap)[:, 0] - np.where(is_due, used, np.inf).min(axis=1)
    return days


def order_quantities(site: Site, used: np.ndarray) -> np.ndarray:
    """(K,) the economic order quantity (Harris 1913) of parts of which so many are `used` a day."""
    spares = site.spares.view(np.recarray)
    ideal = 2 * stock_cost(spares, 1, 0) * used / np.maximum(stock_cost(spares, 0, 1), 1e-12)
    return np.maximum(1, np.minimum(np.sqrt(ideal), used * site.rules[0]["horizon"]).round())
