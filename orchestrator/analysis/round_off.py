"""Telling a difference between two computed numbers from the round-off of computing them."""

import numpy as np

_RELATIVE = 5e-14  # some two hundred units in the last place, as a long sum gathers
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
    """Each value's place in ascending order. Neighbours that differ by round-off alone share one."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.concatenate([[0.0], np.cumsum(~only_round_off(distinct[:-1], distinct[1:]))])[places]


def _is_residue(values: np.ndarray) -> np.ndarray:
    """As of 0.1 + 0.2 - 0.3, which is 2**-54. It has only a few bits, where a quantity that small has all 53."""
    return np.asarray((np.abs(values) <= _LARGEST_RESIDUE) & (values % _RESIDUE_UNIT == 0))
