import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from ee_gym.compiling import KNOWN_NUMBA, by_reference, compiled, compiled_with


@by_reference
class Inner(NamedTuple):
    values: np.ndarray
    scale: float


@by_reference
class Outer(NamedTuple):
    inner: Inner
    total: np.ndarray


@compiled
def shuffle_entries(cube, flags):
    for i in range(-2, 2):
        for j in range(-3, 3):
            cube[i, j, -1] = cube[-1 - i, j, 0] + cube[i][j][1] + flags[j] + 0.5
    return cube[0, -1, 2] + cube[np.uint8(1), 0, np.int32(-2)]


@compiled
def add_up(inner, count):
    total = 0.0
    for i in range(count):
        total += inner.scale * inner.values[i]
    return total


@compiled
def add_up_twice(outer):
    values = outer.inner.values
    outer.total[0] = add_up(outer.inner, 2)
    values[0] = 10.0
    outer.total[1] = add_up(outer.inner, 3)
    return values


@compiled
def allocate_and_add_up(size):
    outer = Outer(Inner(np.ones(size), 2.0), np.empty(2))
    return add_up_twice(outer), outer.total


@compiled_with(boundscheck=True)
def entry(values, index):
    return values[index]


@compiled
def entry_of_an_entry(values, index):
    return entry(values, entry(values, index))


@pytest.mark.parametrize("layout", [lambda a: a, lambda a: a.astype(np.int32), np.asfortranarray])
def test_indexing_means_what_it_does_in_numpy(layout):
    ours, numpys = (layout(np.arange(24.0).reshape(2, 3, 4)) for _ in range(2))
    flags = np.array([True, False, True])
    assert shuffle_entries(ours, flags) == shuffle_entries.py_func(numpys, flags)
    np.testing.assert_array_equal(ours, numpys)


def test_a_tuple_passed_by_reference_shares_its_arrays_and_they_outlive_the_call():
    kept = [allocate_and_add_up(3) for _ in range(100)]
    assert len({values.ctypes.data for values, _ in kept}) == 100
    for values, total in kept:
        assert (values.tolist(), total.tolist()) == ([10, 1, 1], [4, 24])


def test_python_and_a_users_own_numba_function_can_both_call_a_kernel():
    inner = Inner(np.arange(4.0), 2.0)
    assert numba.njit(lambda inner: add_up(inner, 4))(inner) == add_up(inner, 4) == 12


def test_an_error_in_a_called_kernel_reaches_python():
    assert entry_of_an_entry(np.array([1, 0]), 0) == 0
    with pytest.raises(IndexError):
        entry_of_an_entry(np.array([5, 0]), 0)


@pytest.mark.skipif(not KNOWN_NUMBA, reason="this Numba compiles in its own way")
def test_a_called_kernel_is_translated_once_whatever_the_constants_and_gets_no_machine_code():
    @compiled
    def double(number):
        return 2 * number

    assert numba.njit(lambda: double(1) + double(2) + double(3))() == 12
    assert (len(double.signatures), len(double._part.signatures)) == (0, 1)


@pytest.mark.skipif(not KNOWN_NUMBA, reason="this Numba passes tuples by value")
def test_a_reference_cannot_outlive_its_tuple():
    leak = compiled(lambda outer: (1, outer.inner))
    with pytest.raises(numba.TypingError, match="by reference"):
        numba.njit(lambda outer: leak(outer)[0])(Outer(Inner(np.ones(1), 1.0), np.ones(2)))


def test_a_kernel_that_holds_an_address_is_not_cached():
    with pytest.warns(numba.NumbaWarning, match="Cannot cache"):
        assert compiled(lambda i: LARGE[i])(7) == 7


LARGE = np.arange(300_000.0)  # Numba refers to so large an array by its address
SHARING = """
import sys
from ee_gym.compiling import compiled, compiled_with

@compiled
def square(x): return x * x
@compiled_with(shared=True, fastmath={"reassoc", "contract", "nsz", "arcp"})
def norm(x, y):
    total = 0.0
    for i in range(2):
        total += square(x if i else y)
    return max(total, 0.0) ** 0.5
@compiled
def first(): return norm(3.0, 4.0)
@compiled
def second(): return norm(5.0, 12.0) + square(2.0)

print(globals()[sys.argv[1]](), sum(norm._part.stats.cache_hits.values()))
"""


@pytest.mark.skipif(not KNOWN_NUMBA, reason="this Numba compiles in its own way")
def test_another_process_reuses_a_shared_translation(tmp_path):
    (tmp_path / "sharing.py").write_text(SHARING)
    options = {"cwd": tmp_path, "env": {"NUMBA_CACHE_DIR": str(tmp_path)} | _without_numba(os.environ), "text": True}
    printed = [subprocess.check_output([sys.executable, "sharing.py", name], **options) for name in ("first", "second")]
    assert printed == ["5.0 0\n", "17.0 1\n"]


def _without_numba(environment):
    return {name: value for name, value in environment.items() if not name.startswith("NUMBA")}
