load("//tools:python.bzl", "python_package")

python_package(
    name = "surrogates",
    deps = [
        "//packages/extremax/cobras",
        "//packages/extremax/events",
        "//packages/extremax/fno",
        "//packages/extremax/solvers",
        "//packages/extremax/svm_jax",
    ],
)
