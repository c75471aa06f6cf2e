load("//tools:python.bzl", "python_package")

python_package(
    name = "fno",
    deps = ["//packages/extremax/solvers"],
)
