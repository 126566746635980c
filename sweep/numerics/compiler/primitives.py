"""What compiled code can do and Python cannot. The compiler's `library` has their definitions."""

from dataclasses import dataclass
from typing import Any, NoReturn


def _compiled_only() -> NoReturn:
    raise TypeError("only compiled code can call this function")


def call(address: int, arrays: tuple[Any, ...]) -> int:
    """`call(function.address, (x, p, out))` runs an `entry` on contiguous float64 arrays."""
    _compiled_only()


def view_into(work: Any, offset: int, shape: tuple[int, ...]) -> Any:
    """A float64 array that lives inside the array or pointer `work`."""
    _compiled_only()


def record_at(pointer: Any, dtype: Any) -> Any:
    """The NumPy record that starts at a pointer."""
    _compiled_only()


def muladd(a: float, b: float, c: float) -> float:
    """`a*b + c`, rounded only once if the processor has an instruction for that."""
    _compiled_only()


@dataclass(frozen=True)
class Lapack:
    """A routine of SciPy's LAPACK. It takes arrays, ints, floats and one-letter strings, in Fortran's order."""

    name: str

    def __call__(self, *arguments: Any) -> None:
        _compiled_only()
