load("//tools:python.bzl", "python_package")

python_package(
    name = "pipeline",
    test_deps = [
        "//packages/extremax/api",
        "//packages/extremax/report",
    ],
    deps = [
        "//packages/extremax/cobras",
        "//packages/extremax/control",
        "//packages/extremax/events",
        "//packages/extremax/fno",
        "//packages/extremax/options",
        "//packages/extremax/runtime",
        "//packages/extremax/solvers",
        "//packages/extremax/store",
        "//packages/extremax/surrogates",
        "//packages/extremax/svm_jax",
    ],
)
