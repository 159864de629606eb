"""Molecules and crystals from a PySCF mean field, with its density-fitting integrals as the vertices."""

import threading
from functools import cache, cached_property
from typing import Any

import numpy as np
from opt_einsum import contract

from hedin.arrays import Array, Integer
from hedin.backends.checkpoints import key
from hedin.errors import InputError
from hedin.sources.plain import PlainSource
from hedin.sources.source import Source


def from_pyscf(mean_field: Any, **cutoffs: Any) -> Source:
    """A source from a converged, closed-shell Hartree-Fock or Kohn-Sham calculation.

    A molecule without density fitting gets PySCF's default auxiliary basis. A cell needs Gaussian density fitting
    and a whole Γ-centred mesh. The counter-term is the mean field less its Hartree part, exact exchange included.
    """
    if not all(hasattr(mean_field, name) for name in ("mol", "mo_energy", "get_veff")):
        raise InputError(
            f"from_pyscf takes a PySCF mean field such as RKS(mol).run(), not {type(mean_field).__name__}."
        )
    if mean_field.mo_energy is None or not mean_field.converged:
        raise InputError("The PySCF calculation has not converged. Run its kernel() until it does.")
    if any(mean_field.istype(kind) for kind in ("UHF", "ROHF", "GHF", "DHF", "KUHF", "KROHF", "KGHF")):
        raise InputError(
            "Spin-polarised and spin-orbit calculations are not supported. Use a restricted, closed shell."
        )
    return _Cell(mean_field, cutoffs) if hasattr(mean_field.mol, "lattice_vectors") else _Molecule(mean_field, cutoffs)


def _beyond_hartree(mean_field: Any) -> Array:
    density = mean_field.make_rdm1()
    return np.asarray(mean_field.get_veff(mean_field.mol, density)) - mean_field.get_j(mean_field.mol, density)


class _Molecule(PlainSource):
    dtype, has_time_reversal = float, True

    def __init__(self, mean_field: Any, cutoffs: dict[str, Any]) -> None:
        from pyscf import df, lib

        super().__init__(mean_field.mo_energy, mean_field.mol.nelectron, **cutoffs)
        if self.is_metal or np.iscomplexobj(mean_field.mo_coeff):
            raise InputError("The molecule needs real orbitals, and a gap above its highest filled level.")
        orbitals = mean_field.mo_coeff
        fitting = getattr(mean_field, "with_df", None) or df.DF(mean_field.mol)
        parts = [orbitals.T @ lib.unpack_tril(part) @ orbitals for part in fitting.loop()]
        self._vertices = np.ascontiguousarray(np.concatenate(parts).T)
        self._counter_term = orbitals.T @ _beyond_hartree(mean_field) @ orbitals

    def vertex(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        return np.tile(self._vertices[rows.start : rows.stop, columns.start : columns.stop], (len(k), 1, 1, 1))

    def counter_term(self, k: int, states: range) -> Array:
        return self._counter_term[np.ix_(states, states)]


class _Cell(PlainSource):
    is_long_ranged = has_time_reversal = True

    def __init__(self, mean_field: Any, cutoffs: dict[str, Any]) -> None:
        cell, self._mean_field = mean_field.mol, mean_field
        if cell.dimension != 3 or not hasattr(mean_field.with_df, "sr_loop"):
            raise InputError("A cell must be three-dimensional, with Gaussian density fitting: call density_fit().")
        if not isinstance(mean_field.kpts, np.ndarray):
            raise InputError("The k-points are reduced by symmetry. Convert the mean field with to_khf() first.")
        size, order = _mesh_order(cell.get_scaled_kpts(mean_field.kpts.reshape(-1, 3)))
        energies, orbitals = mean_field.mo_energy, mean_field.mo_coeff
        if not mean_field.istype("KSCF"):
            energies, orbitals = [energies], [orbitals]
        self._order, self._kpoints = order, mean_field.kpts.reshape(-1, 3)[order]
        self._orbitals = [orbitals[k] for k in order]
        levels = np.full((len(order), max(map(len, energies))), np.inf)
        for row, k in zip(levels, order, strict=True):  # PySCF marks states lost to linear dependence with 1e30
            row[: len(energies[k])] = np.where(energies[k] < 1e20, energies[k], np.inf)
        super().__init__(levels, cell.nelectron, kmesh=size, lattice=cell.lattice_vectors(), **cutoffs)
        self._lock, self._pair = threading.Lock(), cache(self._transform)

    def _transform(self, k: int, other: int) -> Array:
        """[i, j, l] for all states i at k and j at the other point."""
        left, right, count = self._orbitals[other], self._orbitals[k], self.energies.shape[1]
        with self._lock:
            blocks = list(self._mean_field.with_df.sr_loop(self._kpoints[[other, k]], compact=False))
        fitted = np.concatenate([real + 1j * imaginary for real, imaginary, _ in blocks])
        vertices = contract("lab,aj,bi->ijl", fitted.reshape(-1, len(left), len(right)), left.conj(), right)
        return np.pad(vertices, ((0, count - right.shape[1]), (0, count - left.shape[1]), (0, 0)))

    def vertex(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        pairs = zip(k.tolist(), self.mesh.minus(k, q).tolist(), strict=True)
        return np.array([self._pair(*pair)[rows.start : rows.stop, columns.start : columns.stop] for pair in pairs])

    def momentum(self, k: int, rows: range, columns: range) -> Array:
        """Without the commutator of a non-local pseudopotential or of exact exchange."""
        orbitals = self._orbitals[k]
        return 1j * contract("ai,xab,bj->ijx", orbitals[:, rows].conj(), self._gradients[k], orbitals[:, columns])

    @cached_property
    def _gradients(self) -> Array:
        with self._lock:
            return np.array(self._mean_field.mol.pbc_intor("int1e_ipovlp", kpts=self._kpoints))

    @cached_property
    def _potentials(self) -> Array:
        matrices = _beyond_hartree(self._mean_field)
        return matrices.reshape(-1, *matrices.shape[-2:])[self._order]

    def counter_term(self, k: int, states: range) -> Array:
        return self._orbitals[k][:, states].conj().T @ self._potentials[k] @ self._orbitals[k][:, states]

    def fingerprint(self, q: int) -> str:
        return key(*self._orbitals, self._pair(0, int(self.mesh.minus(0, q))))


def _mesh_order(points: Array) -> tuple[list[int], Integer]:
    """The size of the mesh that fractional points fill, and which of them is at each of its places."""
    size = [len(np.unique(np.rint(1e6 * axis) % 1e6)) for axis in points.T]
    addresses = np.rint(points * size).astype(int)
    places = np.ravel_multi_index(tuple(addresses.T), size, mode="wrap")
    if not np.allclose(addresses, points * size, atol=1e-5) or sorted(places) != list(range(np.prod(size))):
        raise InputError("The k-points must be a whole Γ-centred mesh, such as cell.make_kpts([2, 2, 2]).")
    return size, np.argsort(places)
