"""Run pytest on the files named, as Bazel's test protocol asks."""

import os
import signal
import sys
from pathlib import Path

import pytest


def main(arguments: list[str]) -> int:
    files = [argument for argument in arguments if argument.endswith("_test.py")]
    options = [argument for argument in arguments if argument not in files]
    # Shards take whole files, whose tests share fixtures and compiled functions.
    shards = int(os.environ.get("TEST_TOTAL_SHARDS", 1))
    files = files[int(os.environ.get("TEST_SHARD_INDEX", 0)) :: shards]
    if status := os.environ.get("TEST_SHARD_STATUS_FILE"):
        Path(status).touch()
    if report := os.environ.get("XML_OUTPUT_FILE"):
        options.append(f"--junitxml={report}")
    if selection := os.environ.get("TESTBRIDGE_TEST_ONLY"):
        options += ["-k", selection]

    scratch = Path(os.environ["TEST_TMPDIR"])
    os.environ.update(HOME=str(scratch), HYPOTHESIS_STORAGE_DIRECTORY=str(scratch / "hypothesis"))
    # Bazel starts tests with Ctrl-C ignored, and child processes would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    common = ["-q", "-ra", "--durations=5", "-pno:cacheprovider", f"--basetemp={scratch / 'tmp'}"]
    code = pytest.main([*common, *options, *files])
    return 0 if selection and code == pytest.ExitCode.NO_TESTS_COLLECTED else int(code)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
