load("//tools:python.bzl", "python_package")

python_package(
    name = "solvers",
    test_deps = [
        "//packages/extremax/cobras",
        "//packages/extremax/control",
    ],
)
