"""Which work orders were done, by the words that maintenance systems have for an order's state."""

import re
from collections.abc import Collection

import numpy as np

from mendgym.data.tables import Table
from mendgym.data.tables.columns import listed
from mendgym.life import naming
from mendgym.life.form import counted
from mendgym.life.words import NO, YES, key

DONE, OPEN, CANCELLED = 1, 2, 3
# The first that matches decides, since SAP lists every state that an order has reached.
_STATES = [
    (state, re.compile(rf"\b(?:{words})\b"))
    for state, words in [
        (CANCELLED, r"can|cancel\w*|void\w*|reject\w*|deleted|duplicate|skipped|ncmp|storn\w*"
         r"|abgebrochen|abgelehnt|an+ul+\w*|geannuleerd"),
        (OPEN, r"(?:not|nicht|non|no|partly|partially|to be) \w+|incomplete|unfinished"),
        (DONE, r"done|comp|complet\w*|closed?|finish\w*|resolved|teco|clsd|cnf|histedit|tabg|abgs"
         r"|rück|erledigt|(?:ab)?geschlossen|fertig|termin[ée]\w*|terminad[oa]|cl[ôo]tur\w*"
         r"|cerrad[oa]|finalizad[oa]|conclu[íi]d[oa]|chius[oa]|gereed|afgerond"),
        (CANCELLED, "dlfl|lövm"),
        (OPEN, r"open|planned|planning|scheduled|pending|requested|created|draft|approved|released"
         r"|assigned|deferred|postponed|overdue|backlog|hold|progress|a?waiting|to ?do|w?appr|wsch"
         r"|wmatl|wpcond|inprg|crtd|rel|pcnf|eröf|frei|freigegeben|offen|geplant|in arbeit"
         r"|in bearbeitung|ouverte?|planifi\w*|en (?:cours|attente|curso)|abiert[oa]|pendiente"
         r"|programad[oa]|abert[oa]|apert[oa]|gepland"),
    ]
]  # fmt: skip


def _states(table: Table, column: str, done_as: Collection[str]) -> tuple[naming.Names, np.ndarray]:
    """The column's words and the state of each, with 0 for an unknown one."""

    def state(word: str) -> int:
        text = re.sub(r"[\W_]+", " ", word.casefold())
        return next((state for state, pattern in _STATES if pattern.search(text)), 0)

    words = naming.read_names(table, [column])
    # In a column named `Done` or `Cancelled`, a yes is that state.
    answers = {DONE: (DONE, OPEN), CANCELLED: (CANCELLED, DONE)}.get(state(column), (0, 0))
    known = dict.fromkeys(YES, answers[0]) | dict.fromkeys(NO, answers[1])
    known |= dict.fromkeys(done_as, DONE)
    states = np.array([known.get(key(word)) or state(word) for word in words.names])
    if any(key(word) in done_as for word in words.names):
        states[states == 0] = OPEN
    return words, states


def find_states(
    table: Table, columns: list[str], done_as: Collection[str], option: str = "--done-as"
) -> list[str]:
    """Those of the columns that tell the state of an order. `option` gives `done_as`."""
    found = []
    for column in columns:
        words, states = _states(table, column, done_as)
        named = re.search("stat|estado|état", column.casefold())
        # `Planned` alone may be a kind of job.
        if states.any() if named else (DONE in states and states[words.of].all()):
            found.append(column)
    if done_as and not found:
        raise table.fault(f"no column named 'status' has the words of {option}.")
    return found


def read_states(
    table: Table, columns: list[str], done_as: Collection[str], option: str = "--done-as"
) -> np.ndarray:
    """Each row's state. An empty cell says nothing against the order."""
    result = np.full(len(table), DONE)
    for column in table.matching(["status", "order_status", "wo_status"]):
        if len(table.text(column, optional=True).unique()) > 1:
            table.note(
                f"every order is taken to be done. If column {column!r} says otherwise, name the "
                f"states that mean done with {option}."
            )
    for column in columns:
        words, states = _states(table, column, done_as)
        # Beside other such columns, or beside `cancelled` alone, an unknown word is harmless.
        if len(columns) == 1 and (DONE in states or OPEN in states):
            cause = f"is no known state of an order. Name all that mean done with {option}"
            table.refuse((states[words.of] == 0) & ~words.blank, column, cause)
        if (undone := states > DONE).any():
            table.note(
                f"not done, as column {column!r} says "
                f"{listed([words.names[code] for code in np.flatnonzero(undone)])}: "
                f"{counted(undone[words.of].sum(), 'row')}. Only a failure with an open order "
                f"counts, and leaves its asset down. If they were done, give {option}."
            )
        result = np.maximum(result, states[words.of])
    return result
