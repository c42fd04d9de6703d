import os
import sys

import pytest

# Test workers already fill the cores; more threads in each would only wait for one another.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

pytest_plugins = ["file_fixtures"]


def pytest_collection_modifyitems(items):
    """The tutorial takes minutes. If it came last, the other workers would stand idle meanwhile."""
    items.sort(key=lambda item: item.name != "test_the_python_runs[tutorial]")


@pytest.fixture(autouse=True)
def _forget_modules_that_a_test_wrote(tmp_path_factory):
    """Commands run in the tests' process, where one test's `mine.py` would stand in for the next one's."""
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(
            str(tmp_path_factory.getbasetemp())
        ):
            del sys.modules[name]
