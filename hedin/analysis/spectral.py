"""Σ(ω) and the spectral function of a result, at a point of its mesh."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hedin.analysis.figures import BLUE, COLOURS, GREY, LEVEL_STYLES, VERMILION, Picture, finish, panels
from hedin.analysis.paths import located, point
from hedin.arrays import Complex, Real
from hedin.backends.threads import parallel_map
from hedin.errors import InputError, chosen
from hedin.frequency.causal import CausalFit
from hedin.recipes.result import Quasiparticles, Result
from hedin.units import HARTREE_EV
from hedin.zone.mesh import Mesh
from hedin.zone.occupations import multiplets
from hedin.zone.symmetry import space_group, with_time_reversal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STEPS, TAIL, GROWTH = 20_000, 300.0, 1.01  # the tails reach so many Ha, in steps that grow by that factor


class _States:
    """The states at one point, in one level of theory."""

    def __init__(self, result: Result, k: str | ArrayLike, level: str | None) -> None:
        levels = {name: own for name, own in result.levels.items() if isinstance(own, Quasiparticles)}
        if not levels:
            raise InputError("This result has no self-energy. Run G0W0 or GW0.")
        self.name = chosen("level of theory", level or list(levels)[-1], levels)
        self.level, self.dynamics, self.k = levels[self.name], levels[self.name].dynamics, point(result.crystal, k)
        mesh = Mesh(result.crystal, result.settings["kmesh"], with_time_reversal(space_group(result.crystal)))
        index, stored = mesh.index(self.k), np.array([mesh.index(own) for own in result.kpoints])
        self.row = int(np.argmax(1 * (stored == index) + (mesh.star[stored] == mesh.star[index])))
        self.kohn_sham = result.kohn_sham.energies[self.row]
        self.title = f"{result.title}, {LEVEL_STYLES[self.name]['label']} at {located(result.crystal, self.k)[1]}"
        self.axis = rf"$E - E_\mathrm{{{'F' if self.level.gap == 0 else 'VBM'}}}$ (eV)"

    def correlation(self, column: int) -> CausalFit:
        own, state = self.dynamics, (self.row, column)
        known = own.real_frequencies, own.on_real_axis[state]
        return CausalFit(1j * own.imaginary_frequencies, own.on_imaginary_axis[state], known)


def _energies(window: tuple[float, float], step: float) -> Real:
    if not (step > 0 and 2 <= (window[1] - window[0]) / step <= MOST_STEPS and max(map(abs, window)) < TAIL / 2):
        raise InputError(f"The window must be ascending, within {TAIL / 2:g} Ha, and hold 2 to {MOST_STEPS} steps.")
    return np.arange(window[0], window[1] + step / 2, step)


def _in_ev(**values: Any) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for name, value in values.items():
        parts = {"_real": value.real, "_imag": value.imag} if np.iscomplexobj(value) else {"": np.asarray(value)}
        content |= {f"{name}{suffix}_ev": (part * HARTREE_EV).tolist() for suffix, part in parts.items()}
    return content


@dataclass(frozen=True, eq=False)
class SelfEnergySpectrum(Picture):
    """Σc of one state: at the imaginary `frequencies`, and at `energies` from the valence-band top or Fermi level.

    Dyson's equation is E − static = Re Σc(E), where `static` is ε + Σx − V_xc on the same scale.
    """

    name = "self-energy"
    title: str
    axis: str
    k: Real
    band: int
    frequencies: Real
    on_imaginary_axis: Complex
    energies: Real
    on_real_axis: Complex
    static: float
    quasiparticle: float

    def to_json(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if name not in ("title", "axis", "k", "band")}
        return {"k": self.k.tolist(), "band": self.band} | _in_ev(**values)

    def plot(self) -> "Figure":
        figure, (imaginary, real) = panels(2)
        x, sigma = self.energies * HARTREE_EV, self.on_real_axis * HARTREE_EV
        for axes, points, values in (
            (imaginary, self.frequencies, self.on_imaginary_axis),
            (real, self.energies, self.on_real_axis),
        ):
            axes.plot(points * HARTREE_EV, values.real * HARTREE_EV, color=BLUE, label=r"Re $\Sigma_c$")
            axes.plot(points * HARTREE_EV, values.imag * HARTREE_EV, "--", color=VERMILION, label=r"Im $\Sigma_c$")
        imaginary.set(
            xlabel=r"Imaginary frequency $\omega$ (eV)", ylabel=r"$\Sigma_c(i\omega)$ (eV)", xlim=(0, np.ptp(x))
        )
        real.set(xlabel=self.axis, ylabel=r"$\Sigma_c(E)$ (eV)", xlim=x[[0, -1]], ylim=real.get_ylim())
        line = r"$E - \varepsilon - \Sigma_x + V_{xc}$"
        real.plot(x, x - self.static * HARTREE_EV, color=GREY, linewidth=0.8, label=line)
        solution = self.quasiparticle * HARTREE_EV
        real.plot(solution, np.interp(solution, x, sigma.real), "o", color="black", markersize=5, label="quasiparticle")
        return finish(figure, f"{self.title}, band {self.band}")


def self_energy_spectrum(
    result: Result,
    k: str | ArrayLike = (0, 0, 0),
    band: int | None = None,
    *,
    level: str | None = None,
    window: tuple[float, float] = (-1.2, 1.2),
) -> SelfEnergySpectrum:
    """By default for the highest filled state at that point, in the last level of theory."""
    states = _States(result, k, level)
    if band is None:
        band = result.bands[max(int(np.sum(states.kohn_sham < 1e-6)) - 1, 0)]
    if band not in result.bands:
        raise InputError(f"This result has bands {result.bands[0]} to {result.bands[-1]}; got {band}.")
    own, state = states.dynamics, (states.row, band - result.bands.start)
    energies = _energies(window, (window[1] - window[0]) / 1200)
    return SelfEnergySpectrum(
        states.title,
        states.axis,
        states.k,
        int(band),
        own.imaginary_frequencies,
        own.on_imaginary_axis[state],
        energies,
        states.correlation(state[1])(energies - own.origin + 0j),
        float(own.static[state] + own.origin),
        float(states.level.energies[state]),
    )


@dataclass(frozen=True, eq=False)
class SpectralFunction(Picture):
    """A[band, energy] at one k, from the valence-band top or Fermi level.

    The `energies` are evenly spaced within the `window`, and go on in ever wider steps.
    """

    name = "spectral-function"
    title: str
    axis: str
    k: Real
    bands: range
    window: tuple[float, float]
    broadening: float
    energies: Real
    values: Real

    @property
    def weights(self) -> Real:
        """[band]: the integrals, which should be one."""
        return np.asarray(np.trapezoid(self.values, self.energies))

    def to_json(self) -> dict[str, Any]:
        return (
            {"k": self.k.tolist(), "bands": list(self.bands), "weights": self.weights.tolist()}
            | _in_ev(window=self.window, broadening=self.broadening, energies=self.energies)
            | {"values_per_ev": (self.values / HARTREE_EV).tolist()}
        )

    def plot(self) -> "Figure":
        """On a logarithmic scale, which shows the satellites."""
        figure, (axes,) = panels(height=4.4)
        _, firsts, counts = np.unique(self.values, axis=0, return_index=True, return_counts=True)
        for number, (first, count) in enumerate(sorted(zip(firsts, counts, strict=True))):
            name = (
                f"band {self.bands[first]}"
                if count == 1
                else f"bands {self.bands[first]}–{self.bands[first] + count - 1}"
            )
            style: dict[str, Any] = {
                "color": COLOURS[number % len(COLOURS)],
                "linestyle": ("-", "--", ":")[number // len(COLOURS) % 3],
            }
            axes.plot(self.energies * HARTREE_EV, self.values[first] / HARTREE_EV, linewidth=1.2, label=name, **style)
        axes.set(xlabel=self.axis, ylabel=r"$A(k, E)$ (1 / eV)", xlim=np.multiply(self.window, HARTREE_EV))
        axes.set(yscale="log", ylim=(1e-3, 2 * self.values.max() / HARTREE_EV))
        return finish(figure, self.title)


def spectral_function(
    result: Result,
    k: str | ArrayLike = (0, 0, 0),
    *,
    level: str | None = None,
    window: tuple[float, float] = (-1.5, 1.2),
    broadening: float = 0.003,
) -> SpectralFunction:
    """−Im G/π for each band of a result, in the last level of theory by default."""
    states, step = _States(result, k, level), broadening / 2
    inner = _energies(window, step)
    steps = step * GROWTH ** np.arange(1, np.log(TAIL * (GROWTH - 1) / step) / np.log(GROWTH))
    energies = np.concatenate([inner[0] - np.cumsum(steps)[::-1], inner, inner[-1] + np.cumsum(steps)])
    z = energies - states.dynamics.origin + 1j * broadening

    def spectrum(column: int) -> Real:
        return -(1 / (z - states.dynamics.static[states.row, column] - states.correlation(column)(z))).imag / np.pi

    _, firsts, places = np.unique(multiplets(states.kohn_sham), return_index=True, return_inverse=True)
    values = np.array(parallel_map(spectrum, firsts))[places]
    return SpectralFunction(states.title, states.axis, states.k, result.bands, window, broadening, energies, values)
