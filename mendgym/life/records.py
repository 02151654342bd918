"""What a file says about lives, whichever form it had."""

from dataclasses import dataclass, field, fields, replace

import numpy as np


def ranges(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranges of whole numbers, laid end to end: each number's range, and the number."""
    owner = np.repeat(np.arange(len(first)), counts)
    return owner, np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]


@dataclass(frozen=True)
class Spans:
    """Stretches of service. Each starts at an installation or a repair, and counts time from there.

    The spans of one life follow each other.
    """

    entry: np.ndarray
    """When observation began."""
    time: np.ndarray
    """When the unit was last known to work."""
    failed_by: np.ndarray
    """`time` for a failure that was seen, later for one found at an inspection, else infinity."""
    count: np.ndarray
    """How many units share the row. 0 marks a span that only tells the age of later ones."""
    repairs: np.ndarray
    """Earlier repairs in the same life."""
    inherited: np.ndarray = field(default_factory=lambda: np.zeros((), bool))
    """The times are the machine's. Its part may have been renewed, unseen, before `entry`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "inherited", np.broadcast_to(self.inherited, len(self)))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: np.ndarray) -> "Spans":
        return Spans(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def failed(self) -> np.ndarray:
        return np.isfinite(self.failed_by)

    @property
    def end(self) -> np.ndarray:
        return np.where(self.failed, self.failed_by, self.time)

    @property
    def failures(self) -> int:
        return int(self.count[self.failed].sum())

    @property
    def censored(self) -> int:
        """Lives whose last span did not end in a failure."""
        last = np.append(self.repairs[1:] == 0, True)[: len(self)]
        return int(self.count[last & ~self.failed].sum())

    @property
    def exposure(self) -> float:
        """All the time for which units were watched."""
        return float(self.count @ (self.end - self.entry))

    def start_ages(self, recovery: float | np.ndarray) -> np.ndarray:
        """The age at each span's start, if each repair takes the share `recovery` off the age."""
        kept = np.where(self.repairs > 0, 1 - recovery, 0.0)
        age = kept * np.roll(self.time, 1)
        # age[i] += kept[i] * age[i - 1], solved by doubling: a life can have thousands of repairs.
        step = 1
        while step < self.repairs.max(initial=0):
            age[step:] += kept[step:] * age[:-step]
            kept[step:] = kept[step:] * kept[:-step]
            step *= 2
        return age

    def as_ages(self, recovery: float) -> "Spans":
        """The observed spans, each counted from new."""
        start = self.start_ages(recovery)
        times = (start + column for column in (self.entry, self.time, self.failed_by))
        entry, time, failed_by = times
        ages = Spans(entry, time, failed_by, self.count, 0 * self.repairs, self.inherited)
        return ages[self.count > 0]


@dataclass(frozen=True)
class InService:
    """The units that are there when observation ends."""

    names: list[str]
    span: np.ndarray
    """Each unit's current span."""
    down: np.ndarray
    """It has failed, and waits for its replacement."""
    age_known: np.ndarray
    """If not, it is older than its spans show, or younger by `age_share`."""
    age_share: np.ndarray
    """Its expected age over that of its spans. Below 1 if it may have been renewed unseen."""


@dataclass(frozen=True)
class Lives:
    """Life data, as `read_lives` gives it and `fit_life` takes it."""

    source: str
    types: list[str]
    type_of: np.ndarray
    """Each span's place in `types`."""
    spans: Spans
    in_service: InService
    time_unit: str | None
    """Such as "days" or "years", or None if nothing told it."""
    reading: list[str] = field(default_factory=list)
    """Sentences on how the file was understood."""
    notes: list[str] = field(default_factory=list)
    """What was left out or assumed."""
    causes: dict[str, np.ndarray] = field(default_factory=dict)
    """For each cause of failure, which spans it ended."""

    def rows_by_type(self) -> list[np.ndarray]:
        """Each type's spans, in their order."""
        sizes = np.bincount(self.type_of, minlength=len(self.types))
        return np.split(np.argsort(self.type_of, kind="stable"), np.cumsum(sizes)[:-1])

    def groups(self) -> dict[str, Spans]:
        """What gets a law: each type, and then each cause of its failures.

        Every unit is at risk of each cause, and a failure by another cause censors its life.
        """
        types = dict(zip(self.types, self.rows_by_type(), strict=True))
        groups = {name: self.spans[rows] for name, rows in types.items()}
        for name, rows in types.items():
            for cause, ended in self.causes.items():
                if (own := ended[rows]).any():
                    spans = groups[name]
                    label = f"{name} / {cause}" if len(types) > 1 or cause in types else cause
                    failed_by = np.where(own, spans.failed_by, np.inf)
                    groups[label] = replace(spans, failed_by=failed_by)
        return groups
