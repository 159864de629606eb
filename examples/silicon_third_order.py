"""The six skeleton diagrams of third order in the static W, for silicon's band edges at Γ, by Monte Carlo."""

from ase.build import bulk

import hedin
from hedin import Coulomb, Diagram, KohnSham, MonteCarlo, Propagator, Screened, Vertex

silicon = KohnSham(bulk("Si", a=5.43), kmesh=(2, 2, 2), precision="fast")
G, M = Propagator(silicon), Vertex(silicon)
W = Screened(Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M))

third_order = sum(hedin.self_energy_diagrams(G.within(range(8)), W.static(), vertex=M, order=3, skeleton=True))
third_order.draw().savefig("third-order.png")

sampler = MonteCarlo(5e7, checkpoint="third-order.chains")  # run again with more samples to go on
sigma = third_order.evaluate(k=[(0, 0, 0)], bands=[3, 4], evaluator=sampler)
for band, value, error in zip(sigma.bands, sigma([0])[0, 0], sigma.error([0])[0, 0], strict=True):
    print(f"Band {band}: Σ(0) = {value.real * hedin.HARTREE_EV:.4f} ± {error.real * hedin.HARTREE_EV:.4f} eV")
print(*sigma.statistics)
