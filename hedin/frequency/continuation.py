"""What a method of analytic continuation has to do."""

from typing import Protocol

from hedin.arrays import Complex, Real


class Continued(Protocol):
    def __call__(self, z: Complex) -> tuple[Complex, Complex]:
        """The value and the derivative at z, on or above the real axis, broadcast against the data's leading axes."""


class Continuation(Protocol):
    def __call__(self, points: Complex, values: Complex, errors: Real | None = None) -> Continued:
        """Fit values [..., point] of functions that vanish at infinity, with their standard errors if noisy."""
