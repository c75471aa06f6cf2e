load("//tools:python.bzl", "python_package")

python_package(
    name = "api",
    shards = 3,
    test_deps = ["//packages/extremax/jobs"],
    deps = [
        "//packages/extremax/cobras",
        "//packages/extremax/control",
        "//packages/extremax/events",
        "//packages/extremax/options",
        "//packages/extremax/pipeline",
        "//packages/extremax/readers",
        "//packages/extremax/report",
        "//packages/extremax/runtime",
        "//packages/extremax/solvers",
        "//packages/extremax/store",
        "//packages/extremax/surrogates",
        "//packages/extremax/svm_jax",
    ],
)
