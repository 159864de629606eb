"""Silicon's second-order screened exchange at Γ, by the deterministic evaluator and by Monte Carlo."""

import numpy as np
from ase.build import bulk

import hedin
from hedin import Coulomb, Diagram, KohnSham, MonteCarlo, Propagator, Screened, Vertex

silicon = KohnSham(bulk("Si", a=5.43), kmesh=(2, 2, 2), precision="fast")
G, M = Propagator(silicon), Vertex(silicon)
v = Coulomb(M)
W = Screened(v, Diagram(G(0, 1), G(1, 0), vertex=M))

sosex = hedin.sosex(G.within(range(8)), v, W)
edges, frequencies = {"k": [(0, 0, 0)], "bands": [3, 4]}, [0.05j, 0.3j]
print(sosex.cost(**edges, frequencies=len(frequencies)))

summed = sosex.evaluate(**edges)(frequencies)
sampled = sosex.evaluate(**edges, evaluator=MonteCarlo(2e7))
values, errors = sampled(frequencies), sampled.error(frequencies)

print("band  ω (Ha)       summed (eV)        sampled (eV)   error (eV)")
for (_, n, band), exact in np.ndenumerate(summed):
    numbers = hedin.HARTREE_EV * np.array([exact, values[0, n, band], errors[0, n, band]])
    print(f"{edges['bands'][band]:4} {frequencies[n]:7} {numbers[0]:17.3f} {numbers[1]:19.3f} {abs(numbers[2]):12.3f}")
print(*sampled.statistics)
