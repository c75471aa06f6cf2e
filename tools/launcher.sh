#!/usr/bin/env bash
# The template of every program and test. python.bzl fills in the names between percent signs.
set -euo pipefail
if [[ -d $0.runfiles ]]; then runfiles=$0.runfiles; else runfiles=$TEST_SRCDIR; fi
root=$(cd "$runfiles/%workspace%" && pwd)
# In the environment, so that a child process finds the same modules.
# Under another workspace, this one lies beside it.
export PYTHONPATH=$root/%library%/packages:$root
if [[ -z ${TEST_SRCDIR:-} ]]; then cd "${BUILD_WORKING_DIRECTORY:-.}"; fi
exec "$root/%python%" -P -m %arguments% "$@"
