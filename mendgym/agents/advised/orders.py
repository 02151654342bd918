"""The choices of an order beside the advised one, and what the planner thinks they would save."""

import math

import numpy as np

from mendgym.agents.advised.layout import LOWEST, ORDER, Standing, begin_row, soft
from mendgym.agents.components.reader import CHOICES
from mendgym.borrowing import borrow
from mendgym.compiling import Record, formula, lean
from mendgym.problem.site import Site
from mendgym.problem.stock import stock_cost

AS_ADVISED, NO_ORDER, FEWER, MORE = range(CHOICES)


@formula
def quantity_of(most: Record, advised: Record, batch: Record, choice: Record) -> Record:
    """What a choice orders. With no order advised, `FEWER` stands for a whole batch."""
    fewer = (advised - 1) * (advised > 0) + batch * (advised == 0)
    more = (advised + (choice == MORE)) * ((choice == AS_ADVISED) | (choice == MORE))
    return np.minimum(more + fewer * (choice == FEWER), np.maximum(most, advised))


@lean
def _describe_order(
    spare: Record, why: Record, advised: int, gap: float, head: Record, out: Record
) -> None:
    thought, scale, batch = head.thought, head.scale, np.int64(why.batch)
    holding, missed = stock_cost(spare, 0, gap), why.missed * gap
    for choice in range(CHOICES):
        quantity, is_new = quantity_of(spare.most_ordered, advised, batch, choice), True
        for earlier in range(choice):
            is_new &= quantity != quantity_of(spare.most_ordered, advised, batch, earlier)
        if is_new:
            used = why.next_used if quantity > advised else why.last_used
            sign = 1 if quantity > advised else -1 * (quantity < advised)
            saving = (used * missed - (1 - used) * holding) * sign
            saving -= 0.3 * stock_cost(spare, quantity > 0 and advised == 0, 0)
            thought[choice] = min(max(saving / scale, LOWEST), 0.0)
            out.order_thought[choice] = soft(max(saving / scale, LOWEST))
    out.orders, out.quantity = 2.0 * (advised > 0), math.log1p(advised)
    out.position, out.batch = math.asinh(why.position), math.log1p(abs(batch))
    out.wanted, out.missed = math.sqrt(why.wanted), soft(missed / scale / 20)
    out.last_used, out.next_used = 2 * abs(why.last_used) ** 0.5, 2 * abs(why.next_used) ** 0.5
    out.holding, out.order_cost = soft(holding / scale), soft(spare.order_cost / scale)


@lean
def describe_orders(arrays: tuple, standing: tuple, known: tuple, to: tuple) -> int:
    """Fill the heads of the parts that are reviewed today, and return how many there are."""
    site, fixed = borrow(Site(*arrays)), Standing(*standing)
    (reasons, own, risks, parts), (heads, named) = known, to
    n, count = len(site.assets), 0
    for k, spare in enumerate(site.spares):
        for m in range(len(reasons) if reasons[0, k].is_review else 0):
            head, out, total = heads[count], named[count], 0.0
            head.episode, head.head, head.kind = m, 1 + n + k, ORDER
            head.scale, head.advised, count = fixed.scales[n + k], AS_ADVISED, count + 1
            for i in range(n):
                total += (risks[m, i] ** 4 + 1e-6) * (site.assets[i].part == k)
            for i in range(n):  # those that are likeliest to need a spare speak for the part
                if site.assets[i].part == k:
                    begin_row(out, own[m, i], fixed.habits[i], (risks[m, i] ** 4 + 1e-6) / total)
            for column in range(parts.shape[2]):
                out.part[column] = parts[m, k, column]
            _describe_order(spare, reasons[m, k], reasons[m, k].quantity, fixed.gaps[k], head, out)
    return count
