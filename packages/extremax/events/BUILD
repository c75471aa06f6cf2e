load("//tools:python.bzl", "python_package")

python_package(
    name = "events",
    deps = ["//packages/extremax/solvers"],
)
