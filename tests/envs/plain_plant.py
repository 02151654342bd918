"""A plant's day in plain Python, written from the manual. It has no chance and no pins."""

import math
from collections import Counter
from types import SimpleNamespace

NOUNS = {1: "repair", 2: "replacement", 3: "inspection"}


class PlainPlant:
    def __init__(self, plant):
        self.plant, self.day, self.bill = plant, 0, Counter()
        self.states = {
            a: SimpleNamespace(
                rul=max(0, a.rul_mean or 0), age=a.age, failed=a.failed, repairs=a.repairs, back=0
            )
            for a in plant.assets
        }
        self.stock, self.due = {s.part: s.stock for s in plant.spares}, Counter()
        for spare in plant.spares:
            self.due.update({(spare.part, day): n for day, n in spare.arrivals})
        self.open_the_day()

    def open_the_day(self):
        for part in self.stock:
            self.stock[part] += self.due.pop((part, self.day), 0)
        today = [slot for slot in self.plant.calendar() if slot.day == self.day]
        self.rooms = [
            SimpleNamespace(
                left=[math.inf if n is None else n for n in (s.capacity, s.hours, s.budget)],
                trade=s.trade,
                cost=self.plant.workday_cost if s.cost is None else s.cost,
                visit="workday" if s.cost is None else k,
            )
            for k, s in enumerate(today)
        ]
        self.rooms.sort(key=lambda room: (room.cost, room.trade == ""))

    def needs(self, asset, job):
        return 1, getattr(asset, f"{NOUNS[job]}_hours"), getattr(asset, f"{NOUNS[job]}_cost")

    def rooms_for(self, asset, job):
        state = self.states[asset]
        possible = {
            1: not state.failed and state.repairs < asset.max_repairs,
            2: self.stock.get(asset.part, 1) > 0,
            3: not state.failed and asset.kind == "inspected",
        }
        return [
            room
            for room in self.rooms
            if possible.get(job)
            and state.back <= self.day
            and (room.trade in ("", asset.trade) or not asset.trade)
            and all(n <= x + 1e-9 for n, x in zip(self.needs(asset, job), room.left, strict=True))
        ]

    def masks(self):
        assets = self.plant.assets
        return [[job == 0 or bool(self.rooms_for(a, job)) for job in range(4)] for a in assets]

    def pay(self, item, amount):
        self.bill[item] += amount / (1 + self.plant.discount_rate) ** (self.day / 365.25)

    def step(self, jobs, orders, aged_out):
        """Returns the jobs that were done. `aged_out` says which age-only assets fail today."""
        plant, done = self.plant, self.work(dict(zip(self.plant.assets, jobs, strict=True)))
        for spare, quantity in zip(plant.spares, orders, strict=True):
            self.due[spare.part, self.day + max(1, spare.lead_days)] += quantity
            self.pay("orders", spare.order_cost * (quantity > 0))
            self.pay("holding", spare.holding_cost * self.stock[spare.part])
        working = [a for a, s in self.states.items() if not s.failed and s.back <= self.day]
        self.pay("days_down", sum(a.downtime_cost for a in plant.assets if a not in working))
        for group in plant.groups:
            self.pay("setups", group.setup_cost * any(a.group == group.group for a in done))
            is_short = sum(a.group == group.group for a in working) < (group.needed or 0)
            self.pay("group_days_down", group.downtime_cost * is_short)
        for asset, gives_out in zip(plant.assets, aged_out, strict=True):
            if asset in working:
                state = self.states[asset]
                state.rul, state.age = state.rul - 1, (state.age or 0) + 1
                state.failed = gives_out if asset.kind == "age" else state.rul < 0
                self.pay("failures", asset.failure_cost * state.failed)
        self.day += 1
        self.open_the_day()
        return [done.get(asset, 0) for asset in plant.assets]

    def work(self, asked):
        done, visits = {}, set()
        for asset in sorted(
            asked, key=lambda a: (-a.replacement_hours, -a.replacement_cost, a.component)
        ):
            job, state = asked[asset], self.states[asset]
            if not (rooms := self.rooms_for(asset, job)):
                continue
            room, needs = min(rooms, key=lambda r: r.visit not in visits), self.needs(asset, job)
            room.left = [left - need for left, need in zip(room.left, needs, strict=True)]
            self.pay("workdays", room.cost * (room.visit not in visits))
            self.pay(f"{NOUNS[job]}s", needs[2])
            visits.add(room.visit)
            done[asset], state.back = job, self.day + asset.outage_days * (job != 3)
            if job == 1:
                share = asset.recovery_mean * math.exp(-asset.recovery_decay * state.repairs)
                state.rul += share * ((asset.life or 0) - state.rul)
                state.age, state.repairs = (state.age or 0) * (1 - share), state.repairs + 1
            elif job == 2:
                state.rul, state.age, state.failed, state.repairs = asset.life or 0, 0, False, 0
                if asset.part in self.stock:
                    self.stock[asset.part] -= 1
        return done
