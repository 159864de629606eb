"""A crystal's all-electron states as a source, wherever they came from."""

import itertools
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import expit

from hedin.arrays import Array, Complex, Integer, Real
from hedin.backends.blas import single_type
from hedin.backends.checkpoints import coarsely, key
from hedin.backends.memory import memory_budget
from hedin.backends.mpi import spread_map, world
from hedin.backends.progress import recording, stage, track
from hedin.backends.threads import serial_blas
from hedin.basis.coulomb import Eigenbasis, ProductBasis, with_root_of_eigenvalues
from hedin.basis.fields import Field
from hedin.basis.gauge import Gauge
from hedin.basis.images import Group, Images, StateTable
from hedin.basis.lapw import Hamiltonian
from hedin.basis.matrix_elements import field_matrix, fourier_transform, momentum_matrix
from hedin.basis.pair_overlaps import Factor, PairOverlaps
from hedin.basis.product_basis import sphere_products
from hedin.basis.radial_basis import RadialBasis
from hedin.basis.waves import Waves
from hedin.errors import AccuracyWarning
from hedin.precision import Precision
from hedin.sources.source import Description, Source
from hedin.units import BOHR_ANGSTROM, HARTREE_EV
from hedin.zone import symmetry as groups
from hedin.zone.crystal import Crystal
from hedin.zone.mesh import Mesh, checked_size, mesh_for_range
from hedin.zone.occupations import Filling, fill, lowest_conduction_state
from hedin.zone.symmetry import Operation
from hedin.zone.tetrahedra import Tetrahedra

# The product basis is made for states up to this far above the first empty one, fading out over the width (Ha).
PRODUCT_REACH, PRODUCT_FADE = 0.4, 0.05
KEPT_CHANNELS = 32  # points q at which the channels are kept ready, if they fit
FEW = 64  # columns of M̃, up to which the rows of one star share their factor
FACTOR_SHARE, CHANNEL_SHARE = 0.06, 0.02  # of the memory budget
NOT_IN_GW = "pole_tolerance", "scf_iterations", "approximations"
DEFAULT_RANGE = 26.0  # bohr: the width of the supercell that the default mesh stands for


@dataclass(frozen=True, eq=False)
class Orbitals:
    """The states of a potential. radial_bases, valence_l: [atom]. solve: the energies and states at a fractional k.

    survey: the low energies [star, state] and their filling on a mesh of their own, which tell a metal best.
    plain: the Hamiltonian without high-energy orbitals, if states can be found at any k.
    """

    radial_bases: list[RadialBasis]
    valence_l: list[int]
    xc_potential: Field
    core_states: int
    solve: Callable[[Real], tuple[Real, Waves]]
    survey: tuple[Real, Filling] | None = None
    doubts: Sequence[str] = ()
    plain: Hamiltonian | None = None


def mesh_of(crystal: Crystal, operations: Sequence[Operation], kmesh: Sequence[int] | None, symmetry: bool) -> Mesh:
    size = checked_size(mesh_for_range(crystal, operations, DEFAULT_RANGE) if kmesh is None else kmesh)
    return Mesh(crystal, size, groups.with_time_reversal(operations) if symmetry else [groups.identity(crystal)])


class LapwSource(Source):
    """`notes` say what was chosen or changed on the way. `find_orbitals` is called once the mesh has been checked."""

    spin_degeneracy = 2

    def __init__(
        self,
        crystal: Crystal,
        operations: Sequence[Operation],
        kmesh: Sequence[int] | None,
        precision: Precision,
        settings: dict[str, Any],
        find_orbitals: Callable[[], Orbitals],
    ) -> None:
        self.precision, self._settings, self.notes = precision, settings, []
        self._operations, self.mesh = operations, mesh_of(crystal, operations, kmesh, settings["symmetry"])
        size = self.mesh.size.tolist()
        if kmesh is None:
            width = DEFAULT_RANGE * BOHR_ANGSTROM
            self.notes.append(
                f"No mesh was given. {'×'.join(map(str, size))} is the least with a supercell {width:.1f} Å wide."
            )
        # Time reversal makes the channels at −q the conjugates of those at q.
        plain = groups.with_time_reversal(self.mesh.operations[:1])
        self._boson_mesh = self.mesh if settings["symmetry"] else Mesh(crystal, size, plain)
        self._gauge = Gauge.of(self.mesh.operations)
        self.dtype = self._gauge.dtype
        self._eigenbases: dict[int, Eigenbasis] = {}
        self._transforms: dict[tuple[int, range, float], Waves] = {}
        self._factors: dict[tuple[int, range], Factor] = {}
        self._table: StateTable | None = None
        self._lock, self._factor_bytes = threading.Lock(), 0
        self._locks = {int(q): threading.Lock() for q in self._boson_mesh.irreducible}

        with recording() as self._ledger, serial_blas():
            with stage("ground_state"):
                self._orbitals = find_orbitals()
            with stage("bands"):
                self._solve_bands()
        for message in self._orbitals.doubts:
            warnings.warn(message, AccuracyWarning, stacklevel=3)

    def _solve_bands(self) -> None:
        orbitals, reach = self._orbitals, (self.precision.band_cutoff_ev or np.inf) / HARTREE_EV
        self.core_states, self.filled_states = orbitals.core_states, float(self.mesh.crystal.numbers.sum() / 2)
        level = (
            orbitals.survey[1].fermi_level
            if orbitals.survey
            else orbitals.solve(np.zeros(3))[0][int(self.filled_states)]
        )

        with track("bands", len(world().share(range(len(self.mesh.irreducible))))) as advance:

            def solve(k: Real) -> tuple[Real, Waves]:
                energies, waves = orbitals.solve(k)
                count = np.count_nonzero(energies < level + reach)
                advance(1)
                return energies[:count], self._gauge.fixed(waves[:count])

            solutions = spread_map(solve, list(self.mesh.points[self.mesh.irreducible]))
        self._states = [waves for _, waves in solutions]
        most = max(map(len, self._states))
        self.energies = np.array([np.pad(e, (0, most - len(e)), constant_values=np.inf) for e, _ in solutions])

        own = fill(Tetrahedra(self.mesh), self.energies, self.filled_states)
        energies, filling = orbitals.survey or (self.energies, own)
        self.conduction_state = lowest_conduction_state(energies, filling.fermi_level)
        filling = filling if filling.is_metal else own
        self.fermi_level, self.is_metal = filling.fermi_level, filling.is_metal

    def energies_at(self, k: ArrayLike) -> Real:
        """All bands above the core at any fractional k, counted from the Fermi level."""
        return self._orbitals.solve(np.asarray(k, dtype=float))[0][self.core_states :] - self.fermi_level

    def dispersion(self, k: Real, states: range) -> tuple[Real, Real] | None:
        if (plain := self._orbitals.plain) is None:
            return None
        energies, waves = plain.solve(k, states.stop)
        waves = waves[states.start :]
        return energies[states.start :], momentum_matrix(waves, waves, plain.radial_bases).diagonal(0, 1, 2).real.T

    def on_mesh(self, kmesh: Sequence[int], **cutoffs: Any) -> "LapwSource":
        precision, settings = self.precision.model_copy(update=cutoffs), self._settings | {"symmetry": True}
        return LapwSource(self.mesh.crystal, self._operations, kmesh, precision, settings, lambda: self._orbitals)

    @property
    def radial_bases(self) -> list[RadialBasis]:
        return self._orbitals.radial_bases

    def waves(self, k: int, states: range) -> Waves:
        return self._gauge.image(self._states[self.mesh.star[k]][states.start : states.stop], self.mesh.operation_to(k))

    @cached_property
    def _images(self) -> Images:
        """Of every point."""
        mesh, phases = self.mesh, np.empty(len(self.mesh), complex)
        k = np.array([waves.k for waves in self._states])[mesh.star]
        for number, operation in enumerate(mesh.operations):
            phases[mesh.gauge == number] = self._gauge.phase(k[mesh.gauge == number], operation)
        return Images(mesh.star, mesh.gauge, phases)

    @cached_property
    def _group(self) -> Group:
        layouts = self._states[0].layouts + [products.layout for products in self._product_basis.spheres]
        return Group(self.mesh.operations, max(layout.lmax for layout in layouts))

    def _table_with(self, states: range) -> StateTable:
        with self._lock:
            if self._table is None or self._table.count < states.stop:
                self._table = StateTable(self._states, states.stop + FEW // 8, self._group)
            return self._table

    @cached_property
    def _product_basis(self) -> ProductBasis:
        tins, bases, precision = self._states[0].tins, self.radial_bases, self.precision
        edge = self.energies[self.energies > self.fermi_level].min() + PRODUCT_REACH
        weights = self.mesh.weights[:, None] * expit((edge - self.energies) / PRODUCT_FADE)
        weights[:, : self.core_states] = 0
        spheres, tolerance = {}, precision.product_tolerance_ev / HARTREE_EV
        highest = self.fermi_level + (precision.product_energy_cutoff_ev or np.inf) / HARTREE_EV
        for first in np.unique(tins.first_equivalent):
            atoms = np.flatnonzero(tins.first_equivalent == first)
            matrix = np.zeros((len(bases[first].layout),) * 2)
            for waves, weight in zip(self._states, weights, strict=True):
                used = np.flatnonzero(weight > 1e-14)
                for coefficients in (waves.spheres[atom][used] for atom in atoms):
                    matrix += ((coefficients.T * weight[used]) @ coefficients.conj()).real / len(atoms)
            lmax = precision.product_lmax or self._orbitals.valence_l[first] + precision.product_extra_l
            spheres[first] = sphere_products(bases[first], matrix, lmax, tolerance, highest)
        cutoff = precision.product_cutoff * self._states[0].cutoff
        return ProductBasis(tins, [spheres[first] for first in tins.first_equivalent], cutoff)

    def _irreducible_eigenbasis(self, q: int) -> Eigenbasis:
        mesh = self._boson_mesh
        first = int(mesh.irreducible[mesh.star[q]])
        with self._locks[first]:
            if first not in self._eigenbases:
                with stage("coulomb"), serial_blas():
                    with self._lock:
                        product_basis = self._product_basis
                    basis = product_basis.eigenbasis(mesh.points[first])
                    self._eigenbases[first] = replace(basis, functions=self._gauge.fixed(basis.functions))
        return self._eigenbases[first]

    def _eigenbasis(self, q: int) -> Eigenbasis:
        basis, mesh = self._irreducible_eigenbasis(q), self._boson_mesh
        if q in mesh.irreducible:
            return basis
        return replace(basis, functions=self._gauge.image(basis.functions, mesh.operation_to(q)))

    def coulomb_eigenvalues(self, q: int) -> Real:
        return self._irreducible_eigenbasis(q).eigenvalues

    def channels(self, q: int) -> int:
        return len(self.coulomb_eigenvalues(q))

    def screened_channels(self, q: int) -> int:
        smallest = 2 * np.pi * HARTREE_EV / self.precision.eigenbasis_cutoff_ev
        return int(np.count_nonzero(self.coulomb_eigenvalues(q) > smallest))

    @cached_property
    def _overlaps(self) -> Callable[[int, bool], PairOverlaps]:
        fitting = CHANNEL_SHARE * memory_budget() / (16 * len(next(iter(self._eigenbases.values()))) ** 2)
        return lru_cache(maxsize=int(np.clip(fitting, 2, KEPT_CHANNELS)))(self._pair_overlaps)

    def _pair_overlaps(self, q: int, is_conjugate: bool) -> PairOverlaps:
        channels = with_root_of_eigenvalues(self._eigenbasis(q))
        channels = channels.transformed(self._boson_mesh.operations[1]) if is_conjugate else channels
        return PairOverlaps(self._product_basis.spheres, channels, self._gauge, self.precision.single_precision)

    def vertex(self, k: Integer, q: int, rows: range, columns: range) -> Array:
        mesh, others = self.mesh, self.mesh.minus(k, q)
        # The cost follows the rows. Where they are the many, ⟨χ|ψ_i ψ_j*⟩ is the conjugate of ⟨χ*|ψ_j ψ_i*⟩.
        is_turned = len(rows) > max(2 * len(columns), FEW // 2)
        if is_turned := is_turned and bool(np.isfinite(self.energies[mesh.states(others, columns)]).all()):
            k, others, rows, columns = others, k, columns, rows
        dtype = single_type(self.dtype) if self.precision.single_precision else self.dtype
        vertices: Array = np.empty((len(k), len(rows), len(columns), self.channels(q)), dtype)
        overlaps = self._overlaps(q, is_turned)
        if len(columns) > FEW:
            for point, other, out in zip(k, others, vertices, strict=True):
                many = self.waves(other, columns)
                out[:, : len(many)] = overlaps(overlaps.factor(self.waves(point, rows), overlaps.atoms), many)
                out[:, len(many) :] = 0
        else:
            table, starts = self._table_with(columns), np.flatnonzero(np.diff(mesh.star[k], prepend=-1))
            for run in itertools.starmap(slice, itertools.pairwise([*starts, len(k)])):
                few = self._factor(overlaps, int(mesh.star[k[run.start]]), rows)
                vertices[run] = overlaps.of_images(few, self._images[k[run]], table, self._images[others[run]], columns)
        return np.ascontiguousarray(vertices.conj().swapaxes(1, 2)) if is_turned else vertices

    def _factor(self, overlaps: PairOverlaps, star: int, rows: range) -> Factor:
        """The first ones are kept. They are asked for in turn, so replacing old ones would lose them all."""
        if (factor := self._factors.get((star, rows))) is None:
            factor = overlaps.factor(self._states[star][rows.start : rows.stop], range(len(self.mesh.crystal.numbers)))
            with self._lock:
                if self._factor_bytes + factor.nbytes < FACTOR_SHARE * memory_budget():
                    self._factors[star, rows], self._factor_bytes = factor, self._factor_bytes + factor.nbytes
        return factor

    def _typed(self, matrix: Complex) -> Array:
        return matrix.real.copy() if self.dtype is float else matrix

    def momentum(self, k: int, rows: range, columns: range) -> Array:
        momenta = momentum_matrix(self.waves(k, rows), self.waves(k, columns), self.radial_bases)
        return self._typed(np.moveaxis(momenta, 0, -1))

    def plane_waves(self, k: int, states: range, cutoff: float) -> tuple[Integer, Complex]:
        wanted = int(self.mesh.star[k]), states, cutoff
        if wanted not in self._transforms:
            waves = self._states[wanted[0]][states.start : states.stop]
            self._transforms[wanted] = fourier_transform(waves, self.radial_bases, cutoff)
        image = self._gauge.image(self._transforms[wanted], self.mesh.operation_to(k))
        return np.rint((image.k + image.vectors) * self.mesh.size).astype(int), image.plane

    def counter_term(self, k: int, states: range) -> Array:
        waves = self.waves(k, states)
        return self._typed(field_matrix(waves, waves, self._orbitals.xc_potential, self.radial_bases))

    def channel_rotation(self, operation: Operation, q: int) -> sparse.csr_array:
        functions = self._eigenbasis(q).functions
        matrix = self._typed(functions.overlap(self._gauge.image(functions, operation)))
        return sparse.csr_array(np.where(np.abs(matrix) > 1e-7, matrix, 0))  # it mixes only equal eigenvalues

    def state_rotation(self, operation: Operation, k: int, states: range) -> Array:
        waves = self.waves(k, states)
        return self._typed(waves.overlap(self._gauge.image(waves, operation)))

    @cached_property
    def _states_hash(self) -> str:
        gauge = [np.array([g.on_k for g in self.mesh.operations]), self.mesh.size, self.energies]
        return key(*gauge, *(part for waves in self._states for part in (waves.plane, *waves.spheres)))

    def fingerprint(self, q: int) -> str:
        functions = self._eigenbasis(q).functions
        return key(self._states_hash, self.precision.single_precision, functions.plane, *functions.spheres)

    def identity(self) -> str:
        crystal, low = self.mesh.crystal, self.energies[:, self.core_states : int(self.filled_states) + 4]
        settings = self.precision.model_dump(exclude={*NOT_IN_GW}) | self._settings | {"precision": None, "case": None}
        given = {name: value for name, value in settings.items() if value is not None}
        return key(crystal.identity, self.mesh.size, self.energies.shape, coarsely(low), given)

    def describe(self) -> Description:
        settings = self.precision.model_dump(mode="json") | self._settings | {"kmesh": self.mesh.size.tolist()}
        sizes = {
            "bands": self.energies.shape[1] - self.core_states,
            "core_states": self.core_states,
            "product_basis": max((basis.product_size for basis in self._eigenbases.values()), default=0),
            "eigenbasis": max(map(self.screened_channels, self._eigenbases), default=0),
        }
        return Description(settings, sizes, dict(self._ledger.seconds), list(self._orbitals.doubts), list(self.notes))
