"""The numbers that the planner's approximations leave open."""

from typing import NamedTuple


class Assumptions(NamedTuple):
    """What planning assumes. The `planner` baseline tunes these."""

    caution: float = 1.0
    """A factor on the risk of failing before the next slot."""
    company: float = 1.0
    """A factor on the chance that a later visit or set-up is paid for by others."""
    visit_share: float = 1.0
    """A factor on the share of a later visit that a job pays if it is the cause of that visit."""
    setup_share: float = 0.75
    """The share of a later set-up that a job pays likewise."""
    opening: float = 1.0
    """The share of their cost that today's jobs must save for a visit or a set-up."""
    exposure: float = 0.02
    """The least share of its time in which a member of a group is the one that it cannot spare."""
    stocking: float = 1.0
    """A factor on what a missing spare costs."""
    thrift: float = 1.0
    """A factor on the holding cost that is saved by using a spare."""
    scarcity: float = 1.0
    """A factor on the prices of later places, hours and budget."""
    crowding: float = 1.0
    """A factor on the chance that a later job finds no room."""
    patience: float = 1.0
    """A factor on what is gained by putting off a whole visit or set-up to the next slot."""
