"""The array types that kernels take. All are C-contiguous and writable."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Integers = NDArray[np.int32]
Keys = NDArray[np.uint32]
