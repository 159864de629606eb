"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from hedin.arrays import Real


class Anderson:
    """Proposes the next input from the combination of earlier ones that has the least residual.

    The step is halved whenever the residual doubles, and recovers while it falls.
    """

    def __init__(self, step: float = 0.5, memory: int = 12) -> None:
        self._longest_step = self._step = step
        self._history: deque[tuple[Real, Real, Real]] = deque(maxlen=memory)
        self._last: tuple[Real, Real, Real] | None = None

    def change_problem(self) -> None:
        """Go on with a slightly different map, keeping what was learned about its Jacobian."""
        self._last = None

    def next_input(self, current: Real, residual: Real, weighted: Real) -> Real:
        """`weighted` is the residual in coordinates whose Euclidean norm measures its size."""
        if self._last is not None:
            old_input, old_residual, old_weighted = self._last
            scale = max(float(np.linalg.norm(weighted - old_weighted)), 1e-300)
            changes = current - old_input, residual - old_residual, weighted - old_weighted
            self._history.append((changes[0] / scale, changes[1] / scale, changes[2] / scale))
            worse = np.linalg.norm(weighted) > 2 * np.linalg.norm(old_weighted)
            self._step = float(np.clip(self._step * (0.5 if worse else 1.25), 0.05, self._longest_step))
        self._last = current, residual, weighted
        if self._history:
            inputs, residuals, metric = (np.array(column) for column in zip(*self._history, strict=True))
            mix = np.linalg.solve(metric @ metric.T + 1e-7 * np.eye(len(metric)), metric @ weighted)
            current, residual = current - mix @ inputs, residual - mix @ residuals
        return current + self._step * residual
