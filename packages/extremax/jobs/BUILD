load("//tools:python.bzl", "python_package")

python_package(
    name = "jobs",
    shards = 3,
    deps = [
        "//packages/extremax/api",
        "//packages/extremax/cobras",
        "//packages/extremax/control",
        "//packages/extremax/events",
        "//packages/extremax/fno",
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
