load("//tools:python.bzl", "python_package")

python_package(
    name = "report",
    test_deps = ["//packages/extremax/options"],
    deps = [
        "//packages/extremax/cobras",
        "//packages/extremax/events",
        "//packages/extremax/pipeline",
        "//packages/extremax/readers",
        "//packages/extremax/solvers",
        "//packages/extremax/surrogates",
    ],
)
