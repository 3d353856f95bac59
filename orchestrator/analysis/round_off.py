"""Telling a difference between two computed numbers from the round-off of computing them."""

import numpy as np

_RELATIVE = 5e-14  # about 200 units in the last place, which a long sum can accumulate
_LARGEST_RESIDUE = 2.0**-48  # 3.6e-15
_RESIDUE_UNIT = 2.0**-56  # the last place of a number near 0.1


def only_round_off(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether `a` and `b` agree to 13 digits, or are both what cancellation leaves of 0. Whole numbers are exact."""
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(a), np.abs(b))
        whole = (a == np.rint(a)) & (b == np.rint(b)) & (size < 2.0**53)
        close = (np.abs(a - b) <= _RELATIVE * size) & np.isfinite(size)
        return np.asarray((a == b) | (close & ~whole) | (_is_residue(a) & _is_residue(b)))


def ranks(values: np.ndarray) -> np.ndarray:
    """The rank of each value in ascending order. Neighbours that differ only by round-off share a rank."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.concatenate([[0.0], np.cumsum(~only_round_off(distinct[:-1], distinct[1:]))])[places]


def _is_residue(values: np.ndarray) -> np.ndarray:
    """Whether a value is left over from a cancellation, as in 0.1 + 0.2 - 0.3 = 2**-54.

    Such a value has only a few significant bits, while a real quantity of that size has all 53.
    """
    return np.asarray((np.abs(values) <= _LARGEST_RESIDUE) & (values % _RESIDUE_UNIT == 0))
