load("//tools:python.bzl", "python_library", "python_test")

package(default_visibility = ["//visibility:public"])

# Each package may import only those above it. //tools:deps reads the order from here.
PACKAGES = [
    "solvers",
    "cobras",
    "svm_jax",
    "events",
    "control",
    "options",
    "fno",
    "surrogates",
    "store",
    "readers",
    "runtime",
    "pipeline",
    "report",
    "api",
    "analysis",
    "jobs",
]

# The namespace and the checks on input, which every package needs.
python_library(
    name = "core",
    srcs = glob(
        ["_*.py"],
        exclude = ["*_test.py"],
    ),
    data = ["py.typed"],
)

python_library(
    name = "extremax",
    deps = ["//packages/extremax/" + name for name in PACKAGES],
)

# The tests that span packages.
python_test(
    name = "extremax_test",
    srcs = glob(["*_test.py"]),
    data = glob(
        [
            "conftest.py",
            "testdata/**",
        ],
        allow_empty = True,
    ) + [
        "//jobs:BUILD",
        "//tools/bench:BUILD",
    ],
    shards = 2,
    deps = [":extremax"],
)

filegroup(
    name = "all_files",
    srcs = glob(["*"]) + ["//packages/extremax/{}:all_files".format(name) for name in PACKAGES],
)
