"""Quasiparticle energies in the G0W0 and GW0 approximations, with a diagonal self-energy."""

import numpy as np

from hedin.arrays import Real
from hedin.backends.progress import recording, stage
from hedin.diagrams.bands import default_bands, window_states
from hedin.diagrams.bosons import Coulomb, Screened
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.one_body import CounterTerm, Propagator
from hedin.diagrams.vertex import Vertex
from hedin.errors import CalculationError, InputError
from hedin.recipes.report import report
from hedin.recipes.result import Quasiparticles, Result
from hedin.sources.source import Source
from hedin.units import HARTREE_EV

DFT_REACH = 12 / HARTREE_EV
GW0_TOLERANCE = 1e-4 / HARTREE_EV


def kohn_sham_bands(source: Source, bands: range | None = None) -> Result:
    """The source's own energies, by default from −22 eV to at least +12 eV."""
    return report(source, default_bands(source, DFT_REACH) if bands is None else bands, {"method": "DFT"}, {})


def g0w0(source: Source, bands: range | None = None) -> Result:
    """E = ε + Z (Σ(ε) − V_xc), with G and W from the source's energies ε.

    `bands` count from the first above the core, and default to the valence and low conduction bands.
    """
    bands = default_bands(source) if bands is None else bands
    with recording() as ledger:
        one_shot, _ = _Dyson(source, bands).step(Propagator(source))
    return report(source, bands, {"method": "G0W0"}, ledger.seconds, one_shot)


def gw0(source: Source, bands: range | None = None, *, iterations: int = 50) -> Result:
    """G0W0, and then the energies in G are made self-consistent while W stays fixed."""
    if iterations < 1:
        raise InputError(f"GW0 needs at least one iteration; got {iterations}.")
    bands = default_bands(source) if bands is None else bands
    settings = {"method": "GW0", "gw0_iterations": iterations}
    with recording() as ledger:
        dyson, G0 = _Dyson(source, bands), Propagator(source)
        one_shot, corrections = dyson.step(G0)
        for _ in range(iterations):
            level, updated = dyson.step(G0.shifted(corrections, bands))
            # A state that the continuation leaves in doubt cannot settle more closely than that, and is reported.
            change = np.abs(updated - corrections)
            if np.all(change < np.where(level.doubtful, level.uncertainty, GW0_TOLERANCE)):
                return report(source, bands, settings, ledger.seconds, one_shot, level)
            corrections = updated
    raise CalculationError(
        f"GW0 did not converge in {iterations} iterations: an energy still moves by {change.max() * HARTREE_EV:.1e} "
        "eV. Try more gw0_iterations, more frequencies, or fewer bands around the gap.",
        report(source, bands, settings, ledger.seconds, one_shot),
    )


class _Dyson:
    """The quasiparticle equation E = ε + Σ(E) − V_xc, with W fixed at the source's own."""

    def __init__(self, source: Source, bands: range) -> None:
        self.source, self.bands, self.states = source, bands, window_states(source, bands)
        G, Vxc = Propagator(source), CounterTerm(source)
        self.M = M = Vertex(source, bands=bands)
        self.W = Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M))
        self.vxc = Diagram(Vxc(0), vertex=M).evaluate(bands=bands).static

    def step(self, G: Propagator) -> tuple[Quasiparticles, Real]:
        """Solve it with Σ = GW, linearised at the energies in G. Also returns E − ε."""
        sigma = Diagram(G(0, 1), self.W(0, 1), vertex=self.M).evaluate(bands=self.bands)
        bare, current = self.source.energies[:, self.states], G.energies[:, self.states]
        with stage("continuation"):
            value, slope = sigma.on_shell(current - G.fermi_level)
            uncertainty = sigma.uncertainty(current - G.fermi_level)
        z = 1 / (1 - slope.real)
        energies = current + z * (bare + value.real - self.vxc - current)

        filled, empty = np.split(energies, [round(self.source.filled_states) - self.states.start], axis=1)
        level = Quasiparticles(
            energies - filled.max(),
            gap=max(float(empty.min() - filled.max()), 0.0),
            sigma_x=sigma.static,
            sigma_c=value.real - sigma.static,
            vxc=self.vxc,
            z=z,
            uncertainty=np.abs(z) * uncertainty,
        )
        return level, energies - bare
