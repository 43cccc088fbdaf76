"""Writing an experiment's tables and figures, and the page that shows them all."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fewview.io.atomic import atomic_path
from fewview.model.checks import Array

Row = Mapping[str, Any]
#: The lines of each panel or the images of each row, by its title and their labels.
Panels = Mapping[str, Mapping[str, Any]]


class Report:
    """Each addition is written at once, so a run that is stopped keeps what it has finished."""

    def __init__(self, folder: Path, heading: str) -> None:
        self.path = folder / "report.md"
        self._parts = [heading]

    def text(self, paragraph: str) -> None:
        self._parts.append(paragraph)
        self._save(self.path.name, ("\n\n".join(self._parts) + "\n").encode())

    def table(self, name: str, caption: str, rows: Sequence[Row]) -> None:
        """A CSV file in full precision, and a rounded copy on the page."""
        columns = list(dict.fromkeys(column for row in rows for column in row))
        sheet = io.StringIO()
        writer = csv.DictWriter(sheet, columns)
        writer.writeheader()
        writer.writerows(rows)
        self._save(f"{name}.csv", sheet.getvalue().encode())
        lines = [columns, ["---"] * len(columns)]
        lines += [[_cell(row.get(column)) for column in columns] for row in rows]
        self.text(f"## {caption}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines))

    def images(
        self,
        name: str,
        caption: str,
        images: Mapping[str, Array],
        window: Sequence[float],
        across: int,
    ) -> None:
        figure, axes = _panels(list(images), across, (2.8, 3.0))
        for panel, image in zip(axes, images.values(), strict=True):
            panel.imshow(image, cmap="gray", vmin=window[0], vmax=window[1])
            panel.set_axis_off()
        self._add(name, f"{caption}, from {window[0]:.3g} to {window[1]:.3g}", figure)

    def image_rows(self, name: str, caption: str, rows: Panels, window: Sequence[float]) -> None:
        images = {f"{label}\n{title}": row[label] for title, row in rows.items() for label in row}
        self.images(name, caption, images, window, len(images) // len(rows))

    def curves(self, name: str, caption: str, panels: Panels, quantity: str) -> None:
        """A quantity at each iteration, on a logarithmic axis."""
        figure, axes = _panels(list(panels), 2, (5.5, 3.8))
        for panel, lines in zip(axes, panels.values(), strict=True):
            for label, values in lines.items():
                panel.semilogy(np.arange(1, len(values) + 1), values, label=label)
            panel.set(xlabel="Iteration", ylabel=quantity)
            panel.legend(fontsize="small")
        self._add(name, caption, figure)

    def profiles(self, name: str, caption: str, panels: Panels) -> None:
        """Values along a line; the first of each panel is the reference."""
        figure, axes = _panels(list(panels), 2, (5.5, 3.8))
        for panel, lines in zip(axes, panels.values(), strict=True):
            for number, (label, values) in enumerate(lines.items()):
                panel.plot(values, label=label, linewidth=1, color=None if number else "black")
            panel.set(xlabel="Pixel", ylabel="Value")
            panel.legend(fontsize="small")
        self._add(name, caption, figure)

    def _add(self, name: str, caption: str, figure: Figure) -> None:
        picture = io.BytesIO()
        FigureCanvasAgg(figure).print_png(picture)
        self._save(f"{name}.png", picture.getvalue())
        self.text(f"![{name}]({name}.png)\n\n{caption}.")

    def _save(self, name: str, content: bytes) -> None:
        with atomic_path(self.path.with_name(name)) as draft:
            draft.write_bytes(content)


def _panels(titles: list[str], across: int, size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    across = min(across, len(titles))
    down = -(-len(titles) // across)
    figure = Figure(figsize=(across * size[0], down * size[1]), layout="constrained")
    axes = [figure.add_subplot(down, across, number + 1) for number in range(len(titles))]
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, fontsize="medium")
    return figure, axes


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)
