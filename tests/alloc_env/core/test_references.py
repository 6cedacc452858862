"""A kernel sees through a reference just what NumPy holds."""

import copy
import gc
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest

from alloc_env.core.compiling.references import refer


class Parts(NamedTuple):
    nothing: np.ndarray
    strided: np.ndarray
    records: np.ndarray
    doubled: np.ndarray


def parts():
    records = np.array([(True, 10.0), (False, 20.0)], np.dtype([("on", "?"), ("level", "f8")], align=True))
    return Parts(np.zeros((3, 0)), np.arange(24.0).reshape(4, 6)[::2, ::2], records, np.zeros((2, 3), "f4"))


@numba.njit
def double(given):
    for row in range(len(given.strided)):
        given.doubled[row] = 2 * given.strided[row] + given.records[row]["level"]
    return given.nothing.shape, given.records.itemsize, given.doubled.sum()


@pytest.mark.slow
def test_a_kernel_reads_and_writes_the_arrays_themselves():
    arrays = parts()
    assert double(refer(arrays)) == ((3, 0), 16, 186)
    assert arrays.doubled.tolist() == [[10, 14, 18], [44, 48, 52]]


def test_a_reference_keeps_its_arrays_alive():
    reference = refer(parts())
    gc.collect()
    litter = [np.full(size, -1.0) for size in range(1, 40) for _ in range(20)]
    assert double(reference)[2] == 186
    assert all((each == -1).all() for each in litter)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda pair: pickle.loads(pickle.dumps(pair))])
def test_a_copy_refers_to_the_copied_arrays(duplicate):
    arrays = parts()
    copied, reference = duplicate((arrays, refer(arrays)))
    double(reference)
    assert (arrays.doubled.sum(), copied.doubled.sum()) == (0, 186)
