"""The BLAS and LAPACK calls that numpy lacks, on C-ordered arrays.

They go through SciPy's Cython entry points because its Python wrappers hold the interpreter lock, which
would serialise the worker threads. Fortran sees a C-ordered matrix as its transpose.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import DTypeLike

from hedin.arrays import Array, Complex, Real
from hedin.backends.progress import Booked
from hedin.backends.threads import kernel
from hedin.errors import CalculationError

TINY = 1e-13  # in single precision smaller values become zero, since their products would be slow
_SCALARS: dict[type, DTypeLike] = {str: "S1", int: np.int32, float: np.float64}
_KINDS = {"f": ("s", 1), "d": ("d", 1), "F": ("c", 4), "D": ("z", 4)}


@cache
def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(library: str, name: str, *arguments: Array | str | float) -> None:
    arrays = [a if isinstance(a, np.ndarray) else np.array(a, _SCALARS[type(a)]) for a in arguments]
    if not all(array.flags.c_contiguous for array in arrays):
        raise ValueError(f"{name} needs contiguous arrays")
    _routine(library, name, len(arrays))(*(array.ctypes.data for array in arrays))


def _copy(matrix: Array) -> Complex:
    return np.array(matrix, dtype=complex, order="C")


def _kind(*arrays: Array) -> tuple[str, int]:
    """The routines' prefix for arrays of one type, and the real multiplications in one of theirs."""
    (dtype,) = {array.dtype.char for array in arrays}
    return _KINDS[dtype]


def rounded(array: Array, single: bool) -> Array:
    """The array in single precision, if that is wanted."""
    if not single:
        return array
    result: Array = np.empty(array.shape, single_type(array.dtype))
    _round(np.ascontiguousarray(array).ravel().view(float), result.ravel().view(np.float32))
    return result


def single_type(dtype: DTypeLike) -> type:
    return np.complex64 if np.dtype(dtype).kind == "c" else np.float32


@kernel
def _round(values: Real, out: Real) -> None:
    for place in range(len(values)):
        out[place] = values[place] if abs(values[place]) > TINY else 0.0


def matmul(left: Array, right: Array, out: Array | None = None) -> Array:
    """`left @ right`, with its flops booked."""
    with Booked(0) as call:
        product = np.matmul(left, right, out=out)
        call.flops = 2 * _KINDS.get(product.dtype.char, ("", 1))[1] * product.size * left.shape[-1]
        call.single = product.dtype.char in "fF"
    return product


def add_outer_products(total: Array, rows: Array) -> None:
    """total[a,b] += Σ_t conj(rows[t,a]) rows[t,b] for a ≥ b. The other triangle is left alone."""
    (count, size), (prefix, cost) = rows.shape, _kind(rows)
    if count:
        part = total if rows.dtype == total.dtype else np.zeros(total.shape, rows.dtype)
        one, name = np.ones(1, rows.real.dtype), prefix + ("herk" if cost > 1 else "syrk")
        with Booked(cost * count * size**2, prefix in "sc"):
            _call("blas", name, "U", "N", size, count, one, rows, size, one, part, size)
        if part is not total:
            total += part


def combine(factors: Array, matrices: Array) -> Array:
    """result[a] = Σ_b factors[a,b] matrices[b], in real arithmetic."""
    if np.iscomplexobj(factors):
        return combine(factors.real, matrices) + 1j * combine(factors.imag, matrices)
    flat = matrices.reshape(len(matrices), -1).view(float)
    return matmul(np.ascontiguousarray(factors), flat).view(matrices.dtype).reshape(-1, *matrices.shape[1:])


def is_positive_definite(matrix: Complex) -> bool:
    """Whether a Hermitian matrix has a Cholesky factor."""
    info = np.zeros(1, np.int32)
    _call("lapack", "zpotrf", "L", len(matrix), _copy(matrix), len(matrix), info)
    return bool(info[0] == 0)


def inverse_of_positive(matrix: Array) -> Array:
    """The inverse of a Hermitian positive definite matrix, at under half the cost of a general one."""
    (prefix, cost), size, inverse, info = _kind(matrix), len(matrix), matrix.copy(), np.zeros(1, np.int32)
    for name in ("potrf", "potri") if size else ():
        with Booked(cost * size**3 / 2):
            _call("lapack", prefix + name, "U", size, inverse, size, info)
        if info[0]:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
    return from_lower_triangle(inverse)


def from_lower_triangle(matrix: Array) -> Array:
    """The Hermitian matrix with this lower triangle."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.conj().T)


def lowest_eigenpairs(hamiltonian: Complex, overlap: Complex, count: int) -> tuple[Real, Complex]:
    """The lowest solutions of H c = ε S c, as energies [n] and vectors [n, basis]."""
    size = len(hamiltonian)
    energies, vectors = np.empty(size), np.empty((count, size), complex)
    found, info = np.zeros((2, 1), np.int32)
    work = np.empty(64 * size, complex)
    problem = (1, "V", "I", "L", size, _copy(hamiltonian), size, _copy(overlap), size, 0.0, 0.0, 1, int(count), 1e-300)
    scratch = (work, len(work), np.empty(7 * size), np.empty(5 * size, np.int32), np.empty(size, np.int32))
    _call("lapack", "zhegvx", *problem, found, energies, vectors, size, *scratch, info)
    if info[0]:
        raise CalculationError(f"LAPACK could not diagonalise the Hamiltonian (status {info[0]}). Try a lower rkmax.")
    return energies[:count], vectors.conj()
