"""Checks on what users pass in, and the way back from flat arrays to their shapes."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from sabrrepro.numerics.compiled import Floats

LARGEST = 1e30  # Of a parameter. Powers of anything larger, or as small, leave the range of floats.


def number(name: str, value: object) -> float:
    """Return one finite real number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | Real):
        raise TypeError(f"{name} must be one real number, got {value!r}")
    if not isinstance(value, int) and not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    if not -LARGEST <= value <= LARGEST:  # type: ignore[operator]
        raise ValueError(f"{name} must be at most {LARGEST:g} in size, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return one finite number above zero as a float."""
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be above zero, got {checked}")
    if checked < 1 / LARGEST:
        raise ValueError(f"{name} must be at least {1 / LARGEST:g}, got {checked}")
    return checked


def count(name: str, value: object, lowest: int, highest: int) -> int:
    """Return a whole number within its limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(
            f"{name} must be a whole number, such as 100_000 and not 1e5, got {value!r}"
        )
    if not lowest <= int(value) <= highest:
        raise ValueError(f"{name} must be from {lowest:,} to {highest:,}, got {value}")
    return int(value)


def flag(name: str, value: object) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")


def choice(name: str, value: object, options: Collection[str]) -> None:
    """Require one of a few strings."""
    if not isinstance(value, str) or value not in options:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def rectangular(name: str, values: ArrayLike) -> np.ndarray:
    """Return an array of any shape and type."""
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be rectangular, got rows of unequal length") from None


def numbers(name: str, values: ArrayLike, *, missing: bool = False) -> Floats:
    """Return finite real numbers as an array of floats. With ``missing``, NaN is allowed too."""
    array = rectangular(name, values)
    if missing and array.dtype == object:
        items = (math.nan if repr(item) in ("None", "<NA>") else item for item in array.flat)
        array = np.fromiter(items, object, array.size).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        for item in array.ravel().tolist():
            if isinstance(item, bool) or not isinstance(item, Real):
                raise TypeError(f"{name} must hold real numbers, got {item!r}")
    try:
        array = array.astype(np.float64, copy=False)
    except OverflowError:
        raise ValueError(f"{name} must fit in a float, got a huge whole number") from None
    require(~np.isinf(array) if missing else np.isfinite(array), name, array, "must be finite")
    return array


def require(holds: np.ndarray, name: str, values: Floats, rule: str, remedy: str = "") -> None:
    """Raise for the first of ``values`` that breaks a rule."""
    if np.count_nonzero(holds) < holds.size:
        message = f"{name} {rule}, got {values[~holds].flat[0]}"
        raise ValueError(f"{message}: {remedy}" if remedy else message)


def flat(values: Floats) -> Floats:
    """Copy to the one kind of array that kernels are compiled for: 1-D, contiguous, writable."""
    return values.flatten()


def shaped(values: Floats, shape: tuple[int, ...]) -> float | Floats:
    """Undo :func:`flat`. A single number gives a float."""
    return values.reshape(shape) if shape else float(values[0])
