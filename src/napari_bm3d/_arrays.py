"""Array types. Those that kernels take are C-contiguous and writable."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Integers = NDArray[np.int32]
Keys = NDArray[np.uint32]
#: For the tables that are prepared in NumPy.
Matrix = NDArray[np.float64]
Flags = NDArray[np.bool_]
