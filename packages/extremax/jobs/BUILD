load("//tools:python.bzl", "python_package")

python_package(
    name = "jobs",
    shards = 3,
    deps = [
        "//packages/extremax/analysis",
        "//packages/extremax/control",
        "//packages/extremax/report",
        "//packages/extremax/solvers",
        "//packages/extremax/store",
    ],
)
