"""Blocks of plain lines, of which the summaries for the terminal are made."""

from collections.abc import Iterable, Sequence

from mendgym.report.wording import Answer, one_line


def paragraphs(blocks: Iterable[Sequence[str]]) -> str:
    """The blocks that say anything, with a blank line between them."""
    return "\n\n".join("\n".join(map(one_line, lines)) for lines in blocks if any(lines))


def block(title: str, answer: Answer | None) -> list[str]:
    """A headline, with its details indented."""
    return [title + answer.headline, *(f"  {line}" for line in answer.details)] if answer else []


def first_few(title: str, lines: list[str], most: int) -> list[str]:
    """A title and some of the lines, or nothing if there are none."""
    more = [f"and {len(lines) - most:,} more"] if len(lines) > most else []
    return block("", Answer(title, lines[:most] + more)) if lines else []


def aligned(rows: Sequence[tuple[str, str, str]]) -> list[str]:
    """A label and two columns of numbers."""
    first, second, third = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [f"{a:<{first}}  {b:>{second}}  {c:>{third}}" for a, b, c in rows]
