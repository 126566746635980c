"""What `sweep info` says of the samples, in a form that is merged exactly from any parts of them."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray


def counted(values: NDArray[Any]) -> Counter[int]:
    if values.dtype.kind == "b":
        return +Counter({1: (yes := int(np.count_nonzero(values))), 0: len(values) - yes})
    if len(values) and int(values.max()) - (least := int(values.min())) < 16:  # so few are faster counted than sorted
        return +Counter({code: int(np.count_nonzero(values == code)) for code in range(least, int(values.max()) + 1)})
    return Counter(dict(zip(*(part.tolist() for part in np.unique(values, return_counts=True)), strict=True)))
