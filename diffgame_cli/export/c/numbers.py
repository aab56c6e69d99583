"""Numbers as C literals, in double or single precision."""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.linalg import Array

_INDENT = "    "


@dataclass(frozen=True)
class Precision:
    name: str
    c_type: str
    suffix: str  # of a literal
    dtype: type[np.float32] | type[np.float64]

    def require_fit(self, table: Array, name: str) -> None:
        """Raise InputError if an entry is too large, or too small yet not negligible."""
        limits = np.finfo(self.dtype)
        sizes = np.abs(table)
        largest = float(sizes.max(initial=0.0))
        lost = sizes[(sizes < float(limits.tiny)) & (sizes > float(limits.eps) * largest)]
        if size := largest if largest > float(limits.max) else lost.max(initial=0.0):
            raise InputError(
                f"a number of size {size:.3g} in {name} does not fit {self.name} precision. "
                "Use --precision double, or other units"
            )

    def rounded(self, array: Array) -> Array:
        """Return the array in this precision. Infinity is clipped, since it has no literal without math.h."""
        limits = np.finfo(self.dtype)
        finite = np.clip(array, float(limits.min), float(limits.max))
        return np.where(np.abs(finite) < float(limits.tiny), 0.0, finite).astype(self.dtype)

    def number(self, value: float) -> str:
        return self.initialiser(np.array([value])).strip("{}")

    def initialiser(self, array: Array, depth: int = 1) -> str:
        """Return an array in nested braces, with the fewest digits that read back exactly."""
        if array.ndim == 1:
            return "{" + ", ".join(str(value) + self.suffix for value in self.rounded(array)) + "}"
        lines = [f"{_INDENT * depth}{self.initialiser(part, depth + 1)},\n" for part in array]
        return "{\n" + "".join(lines) + _INDENT * (depth - 1) + "}"


DOUBLE = Precision("double", "double", "", np.float64)
SINGLE = Precision("single", "float", "f", np.float32)
PRECISIONS = {precision.name: precision for precision in (DOUBLE, SINGLE)}
