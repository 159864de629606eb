"""Small systems with exact answers, and the blocks of any source."""

import itertools
import json
from functools import reduce

import numpy as np
from crystals import REFERENCE
from scipy.special import logsumexp

from hedin import Coulomb, Diagram, FiniteSystem, Propagator, Vertex

SERIES = json.loads((REFERENCE / "exact-series.json").read_text(encoding="utf-8"))
VERTICES = np.array(SERIES["vertex_re"]) + 1j * np.array(SERIES["vertex_im"])
EXACT_SIGMA = np.array(SERIES["sigma_re"]) + 1j * np.array(SERIES["sigma_im"])
MATSUBARA = 1j * np.pi * (2 * np.array(SERIES["matsubara_indices"]) + 1) / SERIES["beta"]


def three_levels(beta=SERIES["beta"], mu=SERIES["mu"], vertices=VERTICES):
    return FiniteSystem(SERIES["energies"], vertices, mu=mu, beta=beta, spin_degeneracy=2)


def blocks(source, integration=None):
    G, M = Propagator(source, integration), Vertex(source)
    return G, M, Coulomb(M), Diagram(G(0, 1), G(1, 0), vertex=M)


class FockSpace:
    """The three levels, diagonalised with all 64 states of their electrons."""

    def __init__(self, beta, mu):
        lower, parity = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
        c = np.array([reduce(np.kron, [parity] * n + [lower] + [np.eye(2)] * (5 - n)) for n in range(6)]).reshape(
            2, 3, 64, 64
        )
        self.beta, hop = beta, np.einsum("siba,sjbc->ijac", c, c)
        self.free = np.einsum("i,iiab->ab", np.array(SERIES["energies"]) - mu, hop)
        self.densities = np.einsum("lij,ijab->lab", VERTICES, hop)
        contracted = np.einsum("lik,lkj,ijab->ab", VERTICES, VERTICES, hop)
        self.interaction = (np.einsum("lab,lbc->ac", self.densities, self.densities) - contracted) / 2

    def grand_potential(self, g):
        return -logsumexp(-self.beta * np.linalg.eigvalsh(self.free + g * self.interaction)) / self.beta

    def polarization(self, g, z):
        """The proper part P[l,l'] of the density response, which is P (1 − g P)⁻¹."""
        energies, states = np.linalg.eigh(self.free + g * self.interaction)
        weights = np.exp(-self.beta * (energies - self.grand_potential(g)))
        densities = states.conj().T @ self.densities @ states
        gaps, means = energies[:, None] - energies, np.einsum("laa,a->l", densities, weights)
        is_elastic = np.abs(z + gaps) < 1e-9
        kernel = np.where(
            is_elastic, -self.beta * weights, (weights[:, None] - weights) / np.where(is_elastic, 1, z + gaps)
        )
        response = np.einsum("lab,mba,ab->lm", densities, densities, kernel) + (z == 0) * self.beta * np.outer(
            means, means
        )
        return response @ np.linalg.inv(np.eye(3) + g * response)


def taylor_coefficients(function, reach=0.03, degree=8):
    couplings = reach * np.polynomial.chebyshev.chebpts1(degree + 1)
    values = np.array([function(g) for g in couplings])
    return np.polynomial.polynomial.polyfit(couplings, values.reshape(len(values), -1), degree).reshape(
        -1, *values.shape[1:]
    )


def closed_diagrams(G, v, M, order):
    """By trying every way to join the vertices."""
    found = set()
    for image in itertools.permutations(range(2 * order)):
        reached = {0}
        for _ in image:
            reached |= {image[n] for n in reached} | {n ^ 1 for n in reached}
        if len(reached) == len(image):
            found.add(
                Diagram(
                    *(G(*ends) for ends in enumerate(image)), *(v(2 * n, 2 * n + 1) for n in range(order)), vertex=M
                )
            )
    return found
