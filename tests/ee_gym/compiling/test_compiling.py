import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from ee_gym.compiling import KNOWN_NUMBA, by_reference, compiled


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


@compiled(boundscheck=True)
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


def last_use_in_a_branch(size, flag):
    ones = np.ones(size)
    view, total = ones[:], 0.0
    if flag:
        total = ones[0]
    sevens = np.full(size, 7.0)  # would take the place of ones that were freed too early
    return view[0] + 0 * sevens[0] + 0 * total


def last_use_in_a_loop(size, flag):
    ones = np.ones(size)
    view, total = ones[:], 0.0
    for i in range(size):
        if flag and i:
            break
        total += ones[i]
    sevens = np.full(size, 7.0)
    return view[0] + 0 * sevens[0] + 0 * total


@pytest.mark.parametrize("function", [last_use_in_a_branch, last_use_in_a_loop])
def test_an_array_lives_as_long_as_a_view_of_it(function):
    kernel = compiled(function)
    assert {kernel(4, flag) for flag in (True, False) * 500} == {1.0}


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
from ee_gym.compiling import compiled

@compiled
def square(x): return x * x
@compiled(shared=True, fastmath={"reassoc", "contract", "nsz", "arcp"})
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
    assert [run(tmp_path, "sharing.py", name) for name in ("first", "second")] == ["5.0 0\n", "17.0 1\n"]


CONSTANTS = "import numpy as np\nNUMBER, TABLE, PAIR, DOTTED, FAR = {0}, np.full(2, {0}), (0, {0}), {0}, {0}\n"
USES = {
    "number": "from constants import NUMBER\n@compiled\ndef kernel(): return NUMBER",
    "array": "from constants import TABLE\n@compiled\ndef kernel(): return TABLE[1]",
    "tuple": "from constants import PAIR\n@compiled\ndef kernel(): return PAIR[1]",
    "attribute": "import constants\n@compiled\ndef kernel(): return constants.DOTTED",
    "later": "from constants import NUMBER\n@compiled\ndef kernel(): return LATER\nLATER = NUMBER + 0",
    "callee": "from middle import callee\n@compiled\ndef kernel(): return callee()",
}
REPORT = f"""
import importlib
kernels = [importlib.import_module(f"uses_{{name}}").kernel for name in {list(USES)}]
print([int(kernel()) for kernel in kernels], sum(sum(kernel.stats.cache_hits.values()) for kernel in kernels))
"""


def test_the_cache_is_kept_until_an_imported_constant_changes(tmp_path):
    sources = {f"uses_{name}": text for name, text in USES.items()}
    sources |= {"middle": "from constants import FAR\n@compiled\ndef callee(): return FAR", "report": REPORT}
    for name, text in sources.items():
        (tmp_path / f"{name}.py").write_text(f"from ee_gym.compiling import compiled\n{text}\n")
    for value, hits in (1, 0), (1, len(USES)), (22, 0):
        (tmp_path / "constants.py").write_text(CONSTANTS.format(value))
        assert run(tmp_path, "report.py") == f"{[value] * len(USES)} {hits}\n"


def run(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    environment["NUMBA_CACHE_DIR"] = str(folder)
    return subprocess.check_output([sys.executable, *arguments], cwd=folder, env=environment, text=True)
