load("//tools:python.bzl", "python_package")

python_package(
    name = "report",
    deps = ["//packages/extremax/events"],
)
