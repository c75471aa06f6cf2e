load("//tools:python.bzl", "python_package")

python_package(
    name = "control",
    deps = [
        "//packages/extremax/cobras",
        "//packages/extremax/solvers",
        "//packages/extremax/svm_jax",
    ],
)
