"""Samples a second, and the time to an error of 1% of the largest element: python benchmarks/monte_carlo.py"""

import warnings

import numpy as np
from ase.build import bulk

import hedin
from hedin import Coulomb, Diagram, MonteCarlo, Propagator, Screened, Vertex
from hedin.backends.progress import recording


def measure(name: str, diagram: Diagram, samples: float, continuous: bool = False) -> None:
    for count in (1e3, samples):  # the first compiles
        sampler = MonteCarlo(count, continuous=continuous)
        with recording() as ledger, warnings.catch_warnings(action="default" if count == samples else "ignore"):
            if diagram.kind == "energy":
                result = diagram.energy(sampler)
                share = result.error / abs(result)
            else:
                result = diagram.evaluate([(0, 0, 0)], [3, 4], evaluator=sampler)
                share = np.abs(result.error([0])).max() / np.abs(result([0])).max()
    seconds, (record,) = ledger.seconds["monte_carlo"], result.statistics
    rate, needed = record.samples / seconds, seconds * (share / 0.01) ** 2
    print(f"{name:34}{rate:12.2g}{record.sign:7.2f}{record.autocorrelation:13.0f}{needed:12.0f}")


def main() -> None:
    print(f"{'':34}{'samples/s':>12}{'sign':>7}{'correlation':>13}{'s to 1%':>12}")
    gas = hedin.ElectronGas(4.0, (2, 2, 2))
    G, M = Propagator(gas), Vertex(gas)
    v = Coulomb(M)
    exchange = Diagram(G(0, 1), G(1, 2), G(2, 3), G(3, 0), v(0, 2), v(1, 3), vertex=M)
    measure("gas, second-order exchange energy", exchange, 4e7, continuous=True)

    silicon = hedin.KohnSham(bulk("Si", a=5.43), kmesh=(2, 2, 2), precision="fast")
    G, M = Propagator(silicon), Vertex(silicon)
    v = Coulomb(M)
    W, G = Screened(v, Diagram(G(0, 1), G(1, 0), vertex=M)), G.within(range(8))
    measure("Si, second-order exchange", hedin.second_order_exchange(G, v), 2e7)
    measure("Si, SOSEX", hedin.sosex(G, v, W), 3e6)
    measure(
        "Si, third order in static W",
        sum(hedin.self_energy_diagrams(G, W.static(), vertex=M, order=3, skeleton=True)),
        1e7,
    )


if __name__ == "__main__":
    main()
