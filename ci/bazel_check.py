"""A clean clone under the Bazel that `.bazeliskrc` pins. `.ci/run` runs this with pytest."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).absolute().parents[1]
VERSION = (CHECKOUT / ".bazeliskrc").read_text().strip().removeprefix("USE_BAZEL_VERSION=")


@pytest.fixture(scope="module")
def bazel(tmp_path_factory):
    if not shutil.which("micromamba"):
        pytest.skip(f"micromamba, which installs Bazel {VERSION}, is not on PATH")
    folder = tmp_path_factory.mktemp("bazel")
    prefix, clone = folder / "conda", folder / "clone"
    install = ["micromamba", "create", "-qy", "-p", prefix, "-c", "conda-forge", f"bazel={VERSION}"]
    subprocess.run(install, check=True)
    subprocess.run(["git", "clone", "--quiet", CHECKOUT, clone], check=True)
    path = os.pathsep.join([f"{prefix}/bin", str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(*arguments, folder=clone):
        # conda-forge's `bazel` wraps this, and would start a new JVM for every command. Its
        # helper programs find their libraries only from this output folder.
        command = [f"{prefix}/bin/bazel-real", f"--output_user_root={prefix}/share/bazel"]
        command, variables = [*command, *arguments], os.environ | {"PATH": path}
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    try:
        assert VERSION in run("info", "release")
        run.clone = clone
        yield run
    finally:
        run("shutdown")


def test_every_target_is_analyzed_with_no_registry(bazel, tmp_path):
    bazel("build", "--nobuild", f"--registry={tmp_path.as_uri()}", "//...")


def test_a_job_starts(bazel):
    assert "--preset" in bazel("run", "//jobs:kflow_control", "--", "--help")


def test_a_test_passes(bazel):
    assert "1 test passes" in bazel("test", "//ci:ci_test")


def test_another_workspace_can_depend_on_this_one(bazel, tmp_path):
    """With the files that the manual shows. No registry is reached, so it takes our stand-ins."""
    page = (CHECKOUT / "docs/embedding.md").read_text()
    module, build = re.findall(r"```starlark\n(.*?)```", page, re.DOTALL)[:2]
    for stand_in in (bazel.clone / "third_party/bazel").iterdir():
        module += f'bazel_dep(name = "{stand_in.name}")\n'
        module += f'local_path_override(module_name = "{stand_in.name}", path = "{stand_in}")\n'
    (tmp_path / "MODULE.bazel").write_text(module.replace("../extremax", str(bazel.clone)))
    (tmp_path / "BUILD").write_text(build)
    (tmp_path / "study.py").write_text("import extremax\nprint(extremax.__version__, 'is here')")
    (tmp_path / "x.csv").write_text("t,x\n0,1.5\n1,2.5\n2,0.5\n")
    options = ["run", "--repo_env=BAZEL_DO_NOT_DETECT_CPP_TOOLCHAIN=1"]
    try:
        assert "is here" in bazel(*options, "//:study", folder=tmp_path)
        said = bazel(*options, "@extremax//jobs:inspect", "x.csv", folder=tmp_path)
        assert "snapshots 3" in " ".join(said.split())
    finally:
        bazel("shutdown", folder=tmp_path)
