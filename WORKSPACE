workspace(name = "extremax")

load("//third_party:python.bzl", "python_environment")

python_environment(
    name = "python",
    lock = "//third_party:requirements.txt",
)
