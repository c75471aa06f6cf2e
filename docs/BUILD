load("//tools:python.bzl", "python_binary", "python_test")

python_binary(
    name = "mkdocs",
    module = "mkdocs",
)

filegroup(
    name = "pages",
    srcs = glob(
        ["**"],
        exclude = [
            "*_test.py",
            "**/__pycache__/**",
        ],
    ),
    visibility = ["//tools:__pkg__"],
)

python_test(
    name = "docs_test",
    srcs = glob(["*_test.py"]),
    data = [
        ":pages",
        "//:readme",
    ],
    shards = 3,
    deps = ["//packages/extremax"],
)
