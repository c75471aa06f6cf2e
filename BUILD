load("//tools:python.bzl", "python_library")

package(default_visibility = ["//visibility:public"])

exports_files(["pyproject.toml"])

filegroup(
    name = "readme",
    srcs = glob(["README.md"]),
)

python_library(
    name = "conftest",
    srcs = ["conftest.py"],
    data = ["pyproject.toml"],
    deps = ["//packages/extremax:core"],
)
