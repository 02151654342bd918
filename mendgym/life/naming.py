"""Which asset and which type a row belongs to. Names match as they do in a plant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mendgym.data.tables import Table
from mendgym.data.tables.sources import natural_order


class Names(NamedTuple):
    """`names[of[row]]` is a row's name."""

    names: list[str]
    of: np.ndarray

    @property
    def blank(self) -> np.ndarray:
        return np.array([not name for name in self.names], bool)[self.of]

    def within(self, other: "Names") -> "Names":
        """Both names together, `other`'s first."""
        pairs, of = np.unique(other.of * len(self.names) + self.of, return_inverse=True)
        firsts, seconds = (part.tolist() for part in np.divmod(pairs, len(self.names)))
        joined = (
            " / ".join(filter(None, (other.names[i], self.names[j])))
            for i, j in zip(firsts, seconds, strict=True)
        )
        return Names(list(joined), of)

    def first_with_several(self, other: "Names") -> str | None:
        """A name whose rows differ in `other`."""
        one = np.zeros(len(self.names), np.int64)
        said = ~other.blank & ~self.blank
        one[self.of[said]] = other.of[said]
        differs = said & (one[self.of] != other.of)
        return self.names[self.of[differs.argmax()]] if differs.any() else None


def fold(name: str) -> str:
    return "".join(name.casefold().split())


def read_names(table: Table, columns: Sequence[str]) -> Names:
    """The names in these columns, joined. Each is spelled as in its first row."""
    typed, rows = table.words(columns[-1])
    places: dict[str, int] = {}
    names: list[str] = []
    codes = []
    for name in typed:
        codes.append(places.setdefault(fold(name), len(places)))
        if len(places) > len(names):
            names.append(name)
    own = Names(names, np.array(codes, np.int64)[rows])
    return own.within(read_names(table, columns[:-1])) if len(columns) > 1 else own


def read_types(table: Table, column: str | None, assets: Names | None) -> Names:
    """In natural order. A blank cell takes the type that its asset has on another row."""
    if column is None:
        return Names(["all"], np.zeros(len(table), np.int64))
    types = read_names(table, [column])
    of, blank = types.of.copy(), types.blank
    if assets is not None and not assets.first_with_several(types):
        usual = np.full(len(assets.names), -1)
        said = ~blank & ~assets.blank
        usual[assets.of[said]] = of[said]
        of[blank] = usual[assets.of[blank]]
        blank = of < 0
    table.refuse(blank, column, "is empty. Give the type on at least one row of each asset")
    used = sorted(np.unique(of).tolist(), key=lambda code: natural_order(types.names[code]))
    ranks = np.zeros(len(types.names), np.int64)
    ranks[used] = np.arange(len(used))
    return Names([types.names[code] for code in used], ranks[of])


def read_causes(table: Table, column: str | None, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Which spans each cause ended. `rows` has each span's row, or -1 if it did not fail."""
    if column is None:
        return {}
    names, of = read_names(table, [column])
    of = np.where(rows < 0, -1, of[rows])
    codes = sorted(np.unique(of[of >= 0]), key=names.__getitem__)
    return {names[code] or "no cause given": of == code for code in codes}


def tell_apart(table: Table, assets: Names, types: Names) -> Names:
    """One name under two types is two assets, such as the pump and the motor of machine 7."""
    if (name := assets.first_with_several(types)) is None:
        return assets
    table.note(
        f"{name!r} has rows of several types, so an asset is taken to be a name and a type "
        "together. If they are causes of failure of one unit, give --cause for that column in "
        "place of --type."
    )
    return types.within(assets)


def unique(names: list[str]) -> list[str]:
    """The names, with a number after each that would be taken for an earlier one."""
    taken: dict[str, int] = {}
    result = []
    for name in names:
        own, first = name, fold(name)
        while (folded := fold(own)) in taken:
            taken[first] += 1
            own = f"{name} #{taken[first]}"
        taken[folded] = 1
        result.append(own)
    return result
