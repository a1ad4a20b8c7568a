"""What a typed cell means: missing, a number or a word."""

import re
from collections.abc import Sequence

import numpy as np

from surfstat._types import Array

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "null", "."})
_POINT = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_COMMA = re.compile(r"[+-]?(\d+,?\d*|,\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_PADDED = re.compile(r"0\d{3,}", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in MISSING


def is_number(cell: str, decimal: str = ".") -> bool:
    """Whether a cell is a number with this decimal mark."""
    return bool((_POINT if decimal == "." else _COMMA).fullmatch(cell.replace("\u2212", "-")))


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark with which every cell is a number or missing, if there is one."""
    present = {cell for cell in cells if not is_missing(cell)}
    return next((mark for mark in ".," if all(is_number(cell, mark) for cell in present)), None)


def may_group_thousands(cells: Sequence[str], mark: str) -> str | None:
    """A cell such as 1,234, if no other cell shows that the mark is a decimal one."""
    marked = [cell for cell in cells if mark in cell and not is_missing(cell)]
    return marked[0] if marked and all(map(_THOUSANDS.fullmatch, marked)) else None


def to_numbers(cells: Sequence[str]) -> Array:
    """Convert cells that share a decimal mark."""
    plain = str.maketrans(",\u2212", ".-")
    return np.array([np.nan if is_missing(c) else float(c.translate(plain)) for c in cells])


def stray_words(cells: Sequence[str]) -> list[str]:
    """The few cells that keep a column of numbers from being one."""
    present = [cell for cell in cells if not is_missing(cell)]
    # Numbers such as 0050642 are codes, among which A00028185 is no slip.
    if any(map(_PADDED.fullmatch, present)):
        return []
    words = min(([c for c in present if not is_number(c, mark)] for mark in ".,"), key=len)
    return words if len(set(words)) < len(set(present) - set(words)) else []


def case_variants(cells: Sequence[str]) -> list[str]:
    """Cells that differ only in case or spacing, such as Control and control."""
    spellings: dict[str, set[str]] = {}
    for cell in set(cells):
        spellings.setdefault("".join(cell.casefold().split()), set()).add(cell)
    return min((sorted(group) for group in spellings.values() if len(group) > 1), default=[])


def is_comment(line: str) -> bool:
    """Whether a line starts with #, and not because of a spreadsheet's error such as #DIV/0!."""
    return line.startswith("#") and not re.match(r"#([A-Z/0]+[!?]|N/A)", line)
