"""Settings and fixtures for every test."""

import collections
import functools
import gc
import os
import sys
import types
from pathlib import Path

import hypothesis
import jax
import jaxtyping
import pytest

# The checker has to exist before the hook can use it. The package loads its names lazily, so this
# imports nothing else, and every other module is checked.
import extremax._checks  # noqa: F401


class CheckedImports:
    """jaxtyping's import hook, kept from test files and from other libraries' byte-code.

    Left alone, it takes test files from pytest, which then cannot explain their assertions, and
    it recompiles every library that a checked module imports.
    """

    def __init__(self):
        manager = jaxtyping.install_import_hook("extremax", "extremax._checks.typechecker")
        manager.uninstall()
        self.finder = manager.hook

    def find_spec(self, name, path=None, target=None):
        spec = (
            None
            if name.endswith(("_test", "conftest"))
            else self.finder.find_spec(name, path, target)
        )
        if spec is not None:
            code = spec.loader.source_to_code(Path(spec.origin).read_bytes(), spec.origin)
            spec.loader.exec_module = lambda module: exec(code, vars(module))
        return spec


CALLS = collections.Counter()


def checked_sparingly(*, typechecker, jaxtyped=jaxtyping.jaxtyped):
    """For the hook: in each test, check the 1st, 2nd, 4th, 8th… call from each caller.

    Writing a function's checks takes milliseconds, and a closure is new each time round a loop.
    """

    def decorate(function):
        if not isinstance(function, types.FunctionType):
            return jaxtyped(function, typechecker=typechecker)
        checked = functools.cache(lambda: jaxtyped(function, typechecker=typechecker))

        @functools.wraps(function)
        def call(*args, **kwargs):
            pair = function.__code__, sys._getframe().f_back and sys._getframe(1).f_code
            CALLS[pair] += 1
            return (checked() if CALLS[pair].bit_count() == 1 else function)(*args, **kwargs)

        return call

    return decorate


jaxtyping.jaxtyped = checked_sparingly
sys.meta_path.insert(0, CheckedImports())
jax.config.update("jax_num_cpu_devices", 2)
gc.set_threshold(100_000)  # Tracing makes many small objects, and searching them takes 5% more.

hypothesis.settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("quick")


def pytest_runtest_setup(item):
    CALLS.clear()
    if item.get_closest_marker("slow") and not os.environ.get("EXTREMAX_SLOW"):
        pytest.skip("too slow for every change; EXTREMAX_SLOW=1 runs it, as CI does")


@pytest.fixture
def x64():
    """Enable float64 for one test."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared_file():
    """Find a reference file that is kept outside the repository, or skip the test."""
    # Under Bazel this file is a link into the checkout.
    beside = Path(__file__).resolve().parent.parent / "shared"
    folder = Path(os.environ.get("EXTREMAX_SHARED") or beside)

    def find(relative):
        if not (folder / relative).exists():
            pytest.skip(f"{relative} is not in {folder}; set EXTREMAX_SHARED to its folder")
        return folder / relative

    return find
