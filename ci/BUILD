load("//tools:python.bzl", "python_test")

# The *_check.py files need the whole checkout and the network, so .ci/run runs them itself.
python_test(
    name = "ci_test",
    srcs = glob(["*_test.py"]),
    data = ["summary.py"],
)
