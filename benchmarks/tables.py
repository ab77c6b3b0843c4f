"""Markdown tables on stdout, ready for the docs, and plots beside them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def print_table(
    headings: Sequence[object], rows: Iterable[Sequence[object]], digits: int = 2
) -> None:
    def line(cells: Iterable[object]) -> str:
        shown = (f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(shown)} |"

    print(line(headings), "|" + "---|" * len(headings), sep="\n")
    for row in rows:
        print(line(row), flush=True)
    print()


def panels(rows: int, columns: int) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.9 * columns, 3.1 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for panel in axes:
        panel.grid(alpha=0.3)
    return axes


def save_plot(axes: Any, folder: Path, name: str) -> None:
    axes[0].legend(fontsize=8)
    folder.mkdir(parents=True, exist_ok=True)
    axes[0].figure.savefig(folder / f"{name}.png", dpi=90)
