"""A reader of plants that gives the network readings, prices and the calendar, and no belief.

Its `belief` only seats the jobs, and draws a plan's charts. The layouts are a saved format.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from mendgym.agents.components import logbook
from mendgym.agents.components.plant_inputs import scale_of
from mendgym.agents.components.plant_reader import PlantReader, waits_at
from mendgym.agents.components.reader import Inputs, fill
from mendgym.agents.ppo.policy import Reading
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.envs.layout import Layout
from mendgym.envs.plant_layout import COMPONENT, first_rows
from mendgym.problem.costs import REPAIR, REPLACE, breakdown_cost, job_hours
from mendgym.problem.plant import Plant
from mendgym.problem.site import linked

_STATED = Layout.of(
    *("scale", "repair_cost", "inspection_cost", "failure_cost", "downtime_cost", "setup_cost"),
    *("outage_cost", "hours", "shape", "lead"),
)
_CHANGING = Layout.of(
    *("margin", "later_margin", "beyond_horizon", "gap", "repair_gap", "later_gap", "days_left"),
    *("repairs", "repairs_left", "outage", "backup", "unread", "age", "stock", "on_order"),
    *("visit_cost", "has_place"),
)


class ReadingsReader(PlantReader):
    """Jobs that do not all fit are taken by the loss at stake and the margin of the estimate."""

    OWN, GIVEN, NEWS = logbook.OWN, logbook.GIVEN, logbook.NEWS
    CONTEXT = Layout(legal=3, rank=(), changing=_CHANGING.size, stated=_STATED.size)
    SHARED = Layout(size=(), days_left=(), end_value=(), visit_cost=(), room=(), later_rooms=2)
    PART = Layout.of(
        *("stock", "on_order", "none_in_hand", "waiting", "users", "use", "days_left"),
        *("holding_cost", "order_cost"),
    )
    TRUTH = Layout.of(
        *("days", "nearness", "fails_first", "fails_later", "error", "bias", "pace", "life_factor"),
        *("lives_left", "beyond_horizon"),
    )

    def __init__(self, plant: Plant, n_envs: int) -> None:
        super().__init__(plant, n_envs)
        self.belief.follows_laws = False  # for a defect, that would be most of a training's work
        site = self.belief.site
        assets, n = site.assets.view(np.recarray), len(site.assets)
        self.logbook = logbook.Logbook(site.assets, n_envs)
        self.paid: Any = 0.0
        self.decided: tuple[np.ndarray, np.ndarray] | None = None
        self.is_noisy = assets.rul_std > 0
        self.users = (assets.part[:, None] == np.arange(len(site.spares))).astype(np.float32)
        self.scale = scale = scale_of(assets)
        self.stake = breakdown_cost(assets, 1, 0) + assets.daily_loss * assets.breakdown_wait
        hours = job_hours(assets, REPLACE) + 1e-9
        self.places = np.minimum(
            np.minimum(site.slots["places"], site.slots["hours"] / hours.mean()), n
        )
        steps, at = np.unique(site.slots["step"], return_inverse=True)
        rooms = np.append(np.minimum(np.bincount(at, self.places) / n, 1), (0, 0))
        following = np.searchsorted(steps, np.arange(len(site.steps)), side="right")
        self.later_rooms = 3 * rooms[following[:, None] + (0, 1)] - 1.5
        self.stated = np.zeros((n, _STATED.size), np.float32)
        fill(
            self.stated,
            _STATED,
            scale=np.log(scale) / 2,
            repair_cost=_price(3 * assets.repair_cost, scale) * (assets.max_repairs > 0),
            inspection_cost=(2 + _price(20 * assets.inspection_cost, scale)) * assets.inspectable,
            failure_cost=_price(assets.failure_cost, 3 * scale),
            downtime_cost=_price(assets.daily_loss * assets.usual_gap, scale),
            setup_cost=_squash(4 * linked(site.groups, assets.group).setup_cost / scale),
            outage_cost=_squash(assets.daily_loss * assets.outage_days / scale),
            hours=np.log(hours / hours.mean()),
            shape=np.log(np.maximum(assets.weibull_shape, 1)),
            lead=2 * _squash(4 * linked(site.spares, assets.part).lead_days / assets.life),
        )

    def whole_belief(self) -> Any:
        """From now on, it follows the stated laws too."""
        self.belief.follows_laws = True
        return self.belief

    def take_in(self, observations: np.ndarray) -> None:
        """Every step's readings count, also where there is nothing to decide."""
        super().take_in(observations)
        step, days = self.belief.step, self.belief.site.steps["day"]
        self.rows = COMPONENT.named(self.belief.layout.split(observations)["components"])
        self.logbook.note(self.rows, int(days[step] - days[max(0, step - 1)]))

    def replay(self, series: Sequence[tuple[np.ndarray, np.ndarray]]) -> Iterator[Inputs]:
        """The inputs of a memory that reads each asset's earlier estimates, one after another.

        An asset's series is the days ago and the estimates, oldest first, and today's is added.
        """
        site, assets = self.belief.site, self.belief.site.assets
        ago, estimates = np.zeros((2, 1 + max(len(days) for days, _ in series), len(assets)), "f4")
        estimates[:] = assets["rul_mean"]
        for i, (days, values) in enumerate(series):
            ago[: len(days), i], estimates[: len(days), i] = days, values
        book, rows = logbook.Logbook(assets, 1), first_rows(site)[None]
        rows["repairs_left"] = 1 - assets["repairs"] / np.maximum(assets["max_repairs"], 1)
        for days, own in zip(-np.diff(ago, axis=0, prepend=ago[:1]), estimates, strict=True):
            inputs = self.blank(1, len(assets))
            rows["estimate"], rows["fresh"] = np.maximum(own, 0) / assets["life"], 1
            book.note(rows, days)
            book.turn_page(rows, np.arange(1), inputs.own, inputs.past)
            inputs.links[:, 2] = assets["type_number"]
            yield inputs

    def describe(self, rows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Fill the inputs of these episodes, and return each asset's urgency."""
        belief, book, seen = self.belief, self.logbook, self.rows[rows]
        site, step, n = belief.site, belief.step, belief.layout.n_assets
        book.turn_page(seen, rows, inputs.own, inputs.past)
        slots = slice(*site.steps["first_slot"][step : step + 2])
        is_open = belief.open[rows, : slots.stop - slots.start]
        room = is_open @ self.places[slots]
        visit = np.where(is_open, site.slots["cost"][slots], np.inf).min(axis=1, initial=1e3)
        self.waits = (waits_at(site, self.next_fits, step).T / book.unit).astype(np.float32)
        self.left = left = float(site.rules[0]["horizon"] - site.steps["day"][step])
        self.estimate = estimate = seen["estimate"] * book.life
        doubt = book.spread + np.where(book.age_only, 0.3, 0.1).astype(np.float32)
        margins = (estimate - self.waits[1:, None]) / doubt
        urgency = np.log(self.stake + 1e-9).astype(np.float32) - 2 * margins[0]
        stock, on_order = (belief.stores[name][rows] for name in ("stock", "on_order"))
        repairs = np.rint((1 - seen["repairs_left"]) * site.assets["max_repairs"].astype("f4"))
        inputs.context[..., self.CONTEXT["stated"]] = self.stated
        fill(
            inputs.context[..., self.CONTEXT["changing"]],
            _CHANGING,
            margin=3 * _squash(margins[0] / 3) - 1,
            later_margin=3 * _squash(margins[1] / 3) - 1,
            beyond_horizon=_squash(3 * (estimate - left / book.unit)),
            **dict(zip(("repair_gap", "gap", "later_gap"), np.log(12 * self.waits), strict=True)),
            days_left=3 * _squash(left / book.unit) - 2,
            repairs=2 / (1 + repairs) - 1,
            repairs_left=seen["repairs_left"],
            outage=seen["outage"] > 0,
            backup=seen["backup"],
            unread=2 * _squash(2 * seen["unread"]),
            age=2 * np.minimum(seen["age"], 3),
            stock=np.log1p(stock) @ self.users.T,
            on_order=np.log1p(on_order) @ self.users.T,
            visit_cost=_price(4 * visit[:, None], self.scale),
            has_place=_squash(room[:, None] - 0.5 - (-urgency).argsort().argsort()),
        )
        fill(
            inputs.shared,
            self.SHARED,
            size=4 / np.sqrt(n) - 1,  # which settles as plants grow, unlike a logarithm
            days_left=2 * left / site.rules[0]["horizon"] - 1,
            end_value=site.rules[0]["end_value"],
            visit_cost=_squash(12 * visit / n),
            room=3 * np.minimum(room / n, 1) - 1.5,
            later_rooms=self.later_rooms[step],
        )
        inputs.scales[:, :n] = self.scale
        if len(site.spares):
            self._describe_parts(stock, on_order, seen["failed"] @ self.users, inputs)
        return urgency

    def _describe_parts(self, stock: Any, on_order: Any, waiting: Any, inputs: Inputs) -> None:
        site = self.belief.site
        spares, users = site.spares.view(np.recarray), np.maximum(self.users.sum(axis=0), 1)
        stake = (site.assets["daily_loss"] @ self.users * spares.lead_days + 1e-3) / users
        stake += self.scale @ self.users / users
        fill(
            inputs.parts,
            self.PART,
            stock=np.log1p(stock),
            on_order=np.log1p(on_order),
            none_in_hand=stock + on_order <= waiting,
            waiting=_squash(waiting),
            users=np.log(users),
            use=_price(1 / site.assets["life"] @ self.users * spares.lead_days, 1.0),
            days_left=_squash(self.left / spares.lead_days / 2 - 0.5),
            holding_cost=_price(30 * spares.holding_cost * spares.lead_days, stake),
            order_cost=_price(30 * spares.order_cost, stake),
        )
        keeping = spares.order_cost + spares.holding_cost * site.rules[0]["horizon"] / 2
        inputs.scales[:, len(self.scale) :] = 0.02 * self.scale @ self.users + keeping + 1e-3

    def reveal(self, env: Any, reading: Reading) -> None:
        """The critic sees the true days left, pace and bias, where the laws keep them."""
        inputs, rows, book = Inputs(*reading.inputs), reading.rows, self.logbook
        site, left = self.belief.site, self.left / book.unit
        self.decided = rows, inputs.fees
        truth = {name: values[rows] for name, values in env.simulator.truth().items()}
        pace = np.where(truth["pace"] > 0, truth["pace"], 1).astype("f4")
        rul = np.maximum(truth["rul"], 0).astype("f4") / book.unit
        days = rul / pace
        fill(
            inputs.truth,
            self.TRUTH,
            days=3 * np.minimum(days, 2) - 1.5,
            nearness=3 * np.exp(-6 * days),
            fails_first=2 * (days < self.waits[REPLACE - REPAIR]),
            fails_later=days < self.waits[-1],
            error=np.clip(6 * (self.estimate - rul), -4, 4),
            bias=np.clip(6 * truth["bias"] / book.unit, -4, 4),
            pace=3 * np.log(pace),
            life_factor=3 * np.log(np.where(truth["life_factor"] > 0, truth["life_factor"], 1)),
            lives_left=np.minimum(left * pace / book.life, 20) / 2 - 1,
            beyond_horizon=_squash(5 * (days - left)),
        )
        to_come = site.steps["weight"][self.belief.step] * site.assets["daily_cost"] * self.left
        inputs.guesses[:] = -env.simulator.first_worths[rows] / self.unit
        inputs.guesses[:, : len(to_come)] -= to_come

    def credit(self, env: Any, rewards: np.ndarray) -> np.ndarray:
        """Also note each job's `fees`, in the inputs of the decision that has just been played."""
        paid = env.simulator.episodes["paid"]["workdays"] / self.unit
        visits, self.paid = paid - self.paid, paid
        if self.decided is not None:
            (rows, fees), self.decided = self.decided, None
            served = env.simulator.parts["action"][rows] > 0
            jobs = served.sum(axis=1)
            fees += served * ((jobs > 1) * visits[rows] / np.maximum(jobs, 1))[:, None]
        return super().credit(env, rewards)

    @staticmethod
    def value_loss(errors: Any) -> Any:
        """Each head's root mean square, so that the dearest asset does not drown the rest."""
        return (errors.square().mean(dim=0) + 1e-6).sqrt().mean()

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = super().copy(rows)
        twin.logbook = self.logbook.copy(rows)
        return twin


def _squash(x: Any) -> Any:
    return x / np.sqrt(1 + x * x)


def _price(money: Any, scale: Any) -> Any:
    """On a scale of logarithms: about −1.5 if it is free, and 0 at `scale`."""
    return np.log(money / scale + 0.05) / 2
