"""What all pictures share: their look, and how they are saved with their data."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hedin.backends.json_files import write_json
from hedin.backends.mpi import from_first_rank
from hedin.errors import InputError, chosen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1
KINDS = "png", "pdf", "svg"
# Okabe and Ito's colours, which colour-blind readers can tell apart. The dashes repeat the distinction.
GREY, BLUE, VERMILION = "#707070", "#0072B2", "#D55E00"
COLOURS = BLUE, VERMILION, "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9"
LEVEL_STYLES: dict[str, dict[str, Any]] = {
    "kohn_sham": {"color": GREY, "linestyle": (0, (4, 1.5)), "linewidth": 1.0, "label": "Kohn-Sham"},
    "g0w0": {"color": BLUE, "linewidth": 1.5, "label": "G$_0$W$_0$"},
    "gw0": {"color": VERMILION, "linestyle": (0, (1, 1)), "linewidth": 1.5, "label": "GW$_0$"},
}


class Picture(ABC):
    """Data in Hartree, with a plot and a file in eV. `name` is the stem of its files."""

    name: str

    @abstractmethod
    def plot(self) -> "Figure":
        """A matplotlib figure."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    def save(self, folder: str | os.PathLike[str], formats: Sequence[str] = ("png",)) -> list[Path]:
        """Write the data as JSON, and the plot as "png", "pdf" or "svg". Returns the files."""
        kinds = dict.fromkeys(chosen("format", kind, KINDS) for kind in formats)
        files = [Path(folder, f"{self.name}.{kind}") for kind in ("json", *kinds)]

        def write() -> None:
            write_json(files[0], {"format": FORMAT, "version": version("hedin")} | self.to_json())
            figure = self.plot()
            for file in files[1:]:
                figure.savefig(file, dpi=200)

        try:
            from_first_rank(write)
        except OSError as error:
            raise InputError(f"Cannot write to '{folder}': {error.strerror}.") from None
        return files


def panels(count: int = 1, height: float = 3.8, zero: bool = True) -> tuple["Figure", list["Axes"]]:
    """Side by side, by default with a line at zero."""
    from matplotlib.figure import Figure  # which takes half a second

    figure = Figure((2.2 + 3.2 * count, height), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    for own in axes:
        own.tick_params(direction="in", top=True, right=True)
        if zero:
            own.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    return figure, axes


def finish(figure: "Figure", title: str) -> "Figure":
    """The legend goes under the axes, where it hides nothing."""
    entries = {name: line for axes in figure.axes for line, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=min(len(entries), 4), frameon=False
    )
    figure.suptitle(title, fontsize=11)
    return figure
