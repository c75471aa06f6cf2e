load("//tools:python.bzl", "python_test")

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
    shards = 2,
    deps = ["//packages/extremax"],
)
