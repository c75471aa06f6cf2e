load("//tools:python.bzl", "python_package")

python_package(
    name = "store",
    deps = [
        "//packages/extremax/cobras",
        "//packages/extremax/control",
        "//packages/extremax/events",
        "//packages/extremax/fno",
        "//packages/extremax/solvers",
        "//packages/extremax/surrogates",
        "//packages/extremax/svm_jax",
    ],
)
