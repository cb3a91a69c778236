"""The benchmarks' figures as Markdown tables, each beside its floor and its goal.

A floor holds today, and CI fails if it is missed. A goal is only printed. Both are written like
">= 50", "<= 1.5" or "27.6 to 28.0".
"""

import sys
from argparse import Namespace
from typing import NamedTuple


def holds(value: float, bound: str) -> bool:
    match bound.split():
        case [">=", least]:
            return value >= float(least)
        case ["<=", most]:
            return value <= float(most)
        case [least, "to", most]:
            return float(least) <= value <= float(most)
    raise ValueError(f"{bound!r} is no bound.")


def around(value: float, margin: float) -> str:
    return f"{value - margin} to {value + margin}"


def _in_words(bound: str, value: float) -> str:
    relations = {">=": "at least", "<=": "at most", "to": "to"}
    words = " ".join(relations.get(each) or f"{round(float(each), 2):g}" for each in bound.split())
    return words if not bound or holds(value, bound) else f"{words}: **missed**"


def _figure(value: float, unit: str) -> str:
    is_whole = abs(value) >= 100 or unit.startswith("ms") or isinstance(value, int)
    return f"{round(value, 2) + 0:.{0 if is_whole else 2}f} {unit}".strip()


class _Row(NamedTuple):
    cells: list[str]
    floor: str = ""
    goal: str = ""


class Table:
    """Collects a script's tables, and prints them at the end."""

    def __init__(self, *columns: str, first: str = "Measure") -> None:
        self._tables: list[list[_Row]] = []
        self._missed: list[str] = []
        self.start(*columns, first=first)

    def start(self, *columns: str, first: str = "Measure") -> None:
        """Begin another table. A second column is for the figures that ours stand beside."""
        self._tables.append([_Row([first, *(columns or ["Result"])], "Floor", "Goal")])

    def cells(self, *cells: str) -> None:
        """Add a row of figures that are formatted already."""
        self._tables[-1].append(_Row([*cells]))

    def row(
        self,
        name: str,
        value: float,
        unit: str,
        *,
        floor: str = "",
        goal: str = "",
        beside: float | None = None,
    ) -> None:
        cells = [name, *(_figure(each, unit) for each in (value, beside) if each is not None)]
        self._tables[-1].append(_Row(cells, _in_words(floor, value), _in_words(goal, value)))
        if floor:
            self.require(name, value, floor)

    def require(self, name: str, value: float, floor: str) -> None:
        """Check a floor that has no row of its own."""
        if not holds(value, floor):
            self._missed.append(f"Floor missed: {name}: {value:.3f}, not {floor}")

    def markdown(self) -> str:
        texts = []
        for head, *rows in filter(lambda table: table[1:], self._tables):
            bounds = [name for name in ("floor", "goal") if any(getattr(e, name) for e in rows)]
            lines = [
                [*row.cells, *[""] * (len(head.cells) - len(row.cells))]
                + [getattr(row, name) for name in bounds]
                for row in (head, *rows)
            ]
            first, *others = (f"| {' | '.join(line)} |" for line in lines)
            texts.append("\n".join([first, "|---" * len(lines[0]) + "|", *others]))
        return "\n\n".join(texts)

    def finish(self, options: Namespace) -> None:
        print(self.markdown())
        if options.save:
            options.save.write_text(self.markdown(), "utf-8")
        for line in self._missed:
            print(line, file=sys.stderr)
        if options.check and self._missed:
            raise SystemExit(1)
