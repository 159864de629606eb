"""Trial orbitals for Wannier functions, found from the states themselves.

They are singular vectors of the states' coefficients in each sphere. Whole multiplets are taken, the strongest first,
each time for the part of the states that the earlier ones cannot reach.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from hedin.arrays import Array, Complex, Real

UNREACHED = 0.04  # the amplitude on the trial orbitals under which a combination of states counts as missed
TRIALS = 6


def trial_orbitals(spheres: list[Complex], wanted: Array) -> Real:
    """[orbital, trial], over all atoms' orbitals. spheres: [atom][k, state, orbital]. wanted: [k, state], a mask."""
    states = np.concatenate(spheres, axis=2)[:, : wanted.sum(axis=1).max()]
    wanted, edges = wanted[:, : states.shape[1]], np.cumsum([sphere.shape[2] for sphere in spheres])[:-1]
    states, chosen = states * wanted[:, :, None], np.zeros((states.shape[2], 0))
    while chosen.shape[1] < 3 * states.shape[1] + 9:
        amplitudes = states @ chosen
        reached, mixtures = np.linalg.eigh(amplitudes @ amplitudes.conj().swapaxes(1, 2))
        missed = (mixtures.conj().swapaxes(1, 2) @ states)[reached < UNREACHED**2]
        missed -= missed @ chosen @ chosen.T
        pairs = [np.linalg.eigh((part.conj().T @ part).real) for part in np.split(missed, edges, axis=1)]
        weights, vectors = np.concatenate([own for own, _ in pairs]), block_diag(*(own for _, own in pairs))
        if weights.max() < UNREACHED**2:
            break
        chosen = np.hstack([chosen, vectors[:, weights > weights.max() * (1 - 1e-4)]])
    return chosen


def as_many_as_states(amplitudes: Complex) -> Real:
    """The mixtures [trial, state] of surplus trial orbitals whose amplitudes [k, state, trial] are least singular."""
    shape = amplitudes.shape[:0:-1]

    def singularity(flat: Real) -> tuple[float, Real]:
        mixtures = flat.reshape(shape)
        square, metric = amplitudes @ mixtures, mixtures.T @ mixtures
        value = np.linalg.slogdet(metric)[1] / 2 - np.linalg.slogdet(square)[1].mean()
        gradient = np.linalg.solve(metric, mixtures.T) - np.linalg.solve(square, amplitudes).real.mean(axis=0)
        return float(value), gradient.T.ravel()

    starts = np.random.default_rng(0).normal(size=(TRIALS, np.prod(shape)))
    best = min((minimize(singularity, start, jac=True, method="L-BFGS-B") for start in starts), key=lambda fit: fit.fun)
    return np.linalg.qr(best.x.reshape(shape))[0]
