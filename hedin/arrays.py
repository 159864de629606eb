"""Array types. Each function's docstring names the axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Integer = NDArray[np.signedinteger[Any]]
Array = NDArray[Any]
