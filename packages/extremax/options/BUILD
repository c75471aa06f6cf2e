load("//tools:python.bzl", "python_package")

python_package(
    name = "options",
    deps = ["//packages/extremax/control"],
)
