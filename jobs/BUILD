load("//tools:python.bzl", "python_binary")

exports_files(["BUILD"])

# `bazel run //jobs:kflow_control -- FLAGS` is `extremax kflow-control FLAGS`, and so for each.
[
    python_binary(
        name = job,
        arguments = [job.replace("_", "-")],
        module = "extremax",
        deps = ["//packages/extremax"],
    )
    for job in [
        "analyze",
        "check_device",
        "fhn_control",
        "forecast",
        "inspect",
        "gallery",
        "kflow_control",
        "kflow_fno",
        "kflow_forecast",
        "kflow_horizon",
        "kflow_reynolds",
        "kflow_sensors",
        "kflow_symmetry",
        "kflow_tune",
        "mnls_control",
        "mnls_widths",
    ]
]
