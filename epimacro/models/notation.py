"""Short names that the built-in models use for ranges and types."""

from collections.abc import Mapping
from typing import Any

from jaxtyping import Array, Float

Named = Mapping[str, Any]
Scalar = Float[Array, ""]
ANY_NUMBER, POSITIVE, NON_NEGATIVE = "(-inf, inf)", "(0, inf)", "[0, inf)"
UNIT, SWITCH = "[0, 1]", "{0, 1}"
