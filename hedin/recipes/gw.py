"""Quasiparticle energies in the G0W0 and GW0 approximations."""

from typing import Any

import numpy as np

from hedin.backends.progress import recording, stage
from hedin.diagrams.bands import default_bands, window_states
from hedin.diagrams.bosons import Coulomb, Screened
from hedin.diagrams.diagram import Diagram
from hedin.diagrams.integration import Integration
from hedin.diagrams.one_body import CounterTerm, Propagator
from hedin.diagrams.vertex import Vertex
from hedin.errors import CalculationError, InputError, chosen
from hedin.recipes.report import quasiparticles, report
from hedin.recipes.result import Quasiparticles, Result
from hedin.recipes.solvers import Dyson
from hedin.sources.source import Source
from hedin.units import HARTREE_EV

DFT_REACH = 12 / HARTREE_EV
GW0_TOLERANCE = 1e-4 / HARTREE_EV


def kohn_sham_bands(source: Source, bands: range | None = None) -> Result:
    """The source's own energies, by default from −22 eV to at least +12 eV."""
    return report(source, default_bands(source, DFT_REACH) if bands is None else bands, {"method": "DFT"}, {})


def g0w0(source: Source, bands: range | None = None, *, correction: Diagram | None = None, **options: Any) -> Result:
    """E = ε + Z (Σ(ε) − V_xc), with G and W from the source's energies ε.

    `bands` count from the first above the core, and default to the valence and low conduction bands. The options
    are `continuation`, `frequency_basis`, `self_energy`, `solution` and `integration`. `correction` is a further
    self-energy diagram, which is added to GW.
    """
    with recording() as ledger:
        scheme = _Scheme(source, bands, keep=correction is not None, **options)
        one_shot, _ = scheme.step(scheme.G0, correction)
    settings = scheme.settings | {"method": "G0W0"} | ({} if correction is None else {"correction": repr(correction)})
    return report(source, scheme.bands, settings, ledger.seconds, one_shot, W=scheme.W)


def gw0(source: Source, bands: range | None = None, *, iterations: int = 50, **options: Any) -> Result:
    """G0W0, and then the energies in G are made self-consistent while W stays fixed."""
    if iterations < 1:
        raise InputError(f"GW0 needs at least one iteration; got {iterations}.")
    with recording() as ledger:
        scheme = _Scheme(source, bands, **options)
        settings = scheme.settings | {"method": "GW0", "gw0_iterations": iterations}
        one_shot, G = scheme.step(scheme.G0)
        for _ in range(iterations):
            level, updated = scheme.step(G)
            # A state that the continuation leaves in doubt cannot settle more closely than that, and is reported.
            change = np.abs(updated.levels(scheme.bands) - G.levels(scheme.bands))
            if np.all(change < np.where(level.doubtful, level.uncertainty, 0) + GW0_TOLERANCE):
                return report(source, scheme.bands, settings, ledger.seconds, one_shot, level, W=scheme.W)
            G = updated
    raise CalculationError(
        f"GW0 did not converge in {iterations} iterations: an energy still moves by {change.max() * HARTREE_EV:.1e} "
        "eV. Try more gw0_iterations, more frequencies, or fewer bands around the gap.",
        report(source, scheme.bands, settings, ledger.seconds, one_shot, W=scheme.W),
    )


class _Scheme:
    """Σ = GW, with W fixed at the source's own."""

    def __init__(
        self,
        source: Source,
        bands: range | None,
        *,
        continuation: str = "pade",
        frequency_basis: str = "spline",
        self_energy: str = "diagonal",
        solution: str = "linearised",
        integration: Integration | None = None,
        keep: bool = False,
    ) -> None:
        if source.beta < np.inf:
            raise InputError("Quasiparticle energies are defined at zero temperature. Leave out beta.")
        self.bands = bands = default_bands(source) if bands is None else bands
        self.states = window_states(source, bands)
        self.settings: dict[str, Any] = {
            "continuation": chosen("continuation", continuation, ("pade", "contour")),
            "frequency_basis": chosen("frequency basis", frequency_basis, ("spline", "svd")),
            "self_energy": chosen("self_energy", self_energy, ("diagonal", "matrix")),
            "solution": chosen("solution", solution, ("linearised", "full")),
        }
        self.G0 = G = Propagator(source, integration)
        self.M = M = Vertex(source, bands=bands, budget=0)  # GW needs each vertex once
        self.W = Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M), frequency_basis, keep=keep)
        self.matrix = self.settings["self_energy"] == "matrix"
        self.vxc = Diagram(CounterTerm(source)(0), vertex=M).evaluate(bands=bands, matrix=self.matrix).static
        self.settings["integration"] = repr(G.integration)

    def step(self, G: Propagator, correction: Diagram | None = None) -> tuple[Quasiparticles, Propagator]:
        """Solve the quasiparticle equation for one G, and return the solutions also as the next G."""
        gw = Diagram(G(0, 1), self.W(0, 1), vertex=self.M)
        total = gw if correction is None else gw + correction
        sigma = total.evaluate(bands=self.bands, matrix=self.matrix, continuation=self.settings["continuation"])
        with stage("quasiparticles"):
            dyson = Dyson(G, sigma, self.vxc, self.bands)
            solution = dyson.full() if self.settings["solution"] == "full" else dyson.linearised()
            corrections = solution.energies + G.fermi_level - self.G0.energies[:, self.states]
            updated = self.G0.shifted(corrections, self.bands)
        bare = self.G0.energies[:, self.states] - G.fermi_level
        return quasiparticles(self.G0, updated, self.bands, solution, sigma, self.vxc, bare), updated
