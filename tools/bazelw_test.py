"""The wrapper, on a machine whose every installer is a stand-in."""

import shutil
import subprocess
from pathlib import Path

import pytest

WRAPPER = Path(__file__).parent / "bazelw"
ORDINARY = ["bash", "cat", "chmod", "dirname", "env", "mkdir", "mv", "rm", "sed", "tr", "uname"]
BAZEL = 'printf \'#!/bin/sh\\necho "{name} $*"\\nexit {status}\\n\' > "{path}"; chmod +x "{path}"'


class Machine:
    def __init__(self, home):
        self.home, self.bin = home, home / "bin"
        self.bin.mkdir()
        for name in ORDINARY:
            (self.bin / name).symlink_to(shutil.which(name))
        self.add("sudo", 'exec "$@"')

    def add(self, name, script):
        (self.bin / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.bin / name).chmod(0o755)

    def add_curl(self, status=0):
        find_output = 'while [ "$1" != --output ]; do shift; done; '
        self.add("curl", find_output + BAZEL.format(name="bazelisk", status=status, path="$2"))

    def add_apt(self):
        self.add("apt-get", BAZEL.format(name="debian", status=0, path=self.bin / "bazel"))

    def run(self, **variables):
        variables |= {"PATH": str(self.bin), "HOME": str(self.home)}
        command = [WRAPPER, "test", "//..."]
        return subprocess.run(command, env=variables, capture_output=True, text=True)


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_bazel_on_the_path_is_used_as_it_is(machine):
    machine.add("bazel", 'echo "own $*"; exit 3')
    machine.add_curl()
    run = machine.run()
    assert (run.returncode, run.stdout) == (3, "own test //...\n")


def test_bazelisk_is_downloaded_once(machine):
    machine.add_curl()
    assert "downloading bazelisk" in machine.run().stderr
    machine.add("curl", "exit 6")
    assert machine.run().stdout == "bazelisk test //...\n"


@pytest.mark.parametrize("failing", ["the download", "bazelisk"])
def test_debians_package_is_the_fallback(machine, failing):
    machine.add_curl(status=1)
    if failing == "the download":
        machine.add("curl", "exit 6")
    machine.add_apt()
    run = machine.run()
    assert run.stdout == "debian test //...\n"
    assert "bazel-bootstrap" in run.stderr
    assert not list(machine.home.rglob("bazelisk*"))


def test_debians_package_can_be_asked_for(machine):
    machine.add_curl()
    machine.add_apt()
    assert machine.run(BAZELW_SOURCE="debian").stdout == "debian test //...\n"


def test_with_no_installer_it_says_what_to_do(machine):
    run = machine.run()
    assert run.returncode == 1
    assert "pip install" in run.stderr
