"""A group works while enough of its members do."""

from numba import uint64

from mendgym.compiling import Array, Record, formula, inlined, lean


@formula
def group_cost(group: Record, setups: Record, days_short: Record) -> float:
    """What days with work on a group cost, and days on which too few of its members work."""
    return group.setup_cost * setups + group.downtime_cost * days_short


@inlined
def spare_members(group: Record) -> int:
    """How many members may be down."""
    return group.size - group.needed


@inlined
def days_short(group: Record, members: Array, states: Array, days: int) -> int:
    """On how many days of a step too few work. Each works from `up_from` to before `up_until`."""
    short = day = 0
    if days == 1:
        working = 0
        for i in members:
            working += states[uint64(i)].up_from < states[uint64(i)].up_until
        return int(working < group.needed)
    while day < days:
        working, change = 0, days
        for i in members:
            state = states[i]
            if day < state.up_from:
                change = min(change, state.up_from)
            elif day < state.up_until:
                working, change = working + 1, min(change, state.up_until)
        short += (change - day) * (working < group.needed)
        day = change
    return short


@inlined
def count_one_more(counts: Array, chance: float) -> None:
    """Add an independent event to the chances of 0, 1, ... events. The last is for that or more."""
    for k in range(len(counts) - 1, 0, -1):
        stays = 1.0 if k == len(counts) - 1 else 1 - chance
        counts[k] = counts[k] * stays + counts[k - 1] * chance
    counts[0] *= 1 - chance if len(counts) > 1 else 1.0


@lean
def chance_of_at_least(number: int, chances: Array, counts: Array) -> float:
    """The chance of so many independent events or more. `counts` is scratch space.

    With each member's chance of being down, and one more than `spare_members`, it is the mean of
    `days_short` for one day.
    """
    if not 0 < number <= len(chances):
        return 1.0 * (number <= 0)
    counts = counts[: number + 1]
    for k in range(number + 1):
        counts[k] = k == 0
    for chance in chances:
        if chance > 1e-12:
            count_one_more(counts, chance)
    return counts[number]


@lean
def criticalities(number: int, chances: Array, counts: Array, out: Array) -> float:
    """`chance_of_at_least`, and in `out` how fast it grows with each event's own chance.

    That is the chance of exactly `number` − 1 of the other events (Birnbaum's importance).
    `counts` is scratch space, of at least (events + 1, number + 1).
    """
    n = len(chances)
    if not 0 < number <= n:
        for i in range(n):
            out[i] = 0.0
        return 1.0 * (number <= 0)
    for k in range(number + 1):
        counts[n, k] = k == 0
    for i in range(n - 1, -1, -1):  # row i counts the events from i on
        for k in range(number + 1):
            counts[i, k] = counts[i + 1, k]
        count_one_more(counts[i, : number + 1], chances[i])
    whole, earlier = counts[0, number], counts[0, : number + 1]
    for k in range(number + 1):
        earlier[k] = k == 0
    for i in range(n):
        out[i] = 0.0
        for k in range(number):
            out[i] += earlier[k] * counts[i + 1, number - 1 - k]
        count_one_more(earlier, chances[i])
    return whole
