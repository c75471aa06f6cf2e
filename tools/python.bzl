"""Rules for Python. Bazel's own would download a rule set and a toolchain."""

def _runfiles(ctx):
    runfiles = ctx.runfiles(ctx.files.srcs + ctx.files.data)
    for target in ctx.attr.deps + ctx.attr.data:
        runfiles = runfiles.merge(target[DefaultInfo].default_runfiles)
    return runfiles

def _library(ctx):
    return [DefaultInfo(files = depset(ctx.files.srcs), runfiles = _runfiles(ctx))]

def _launcher(ctx, arguments):
    launcher = ctx.actions.declare_file(ctx.label.name)
    ctx.actions.expand_template(
        template = ctx.file._launcher,
        output = launcher,
        substitutions = {
            "%arguments%": " ".join(["'{}'".format(argument) for argument in arguments]),
            "%library%": ctx.file._launcher.short_path[:-len("tools/launcher.sh")] or ".",
            "%python%": ctx.file._python.short_path,
            "%workspace%": ctx.workspace_name,
        },
        is_executable = True,
    )
    runfiles = _runfiles(ctx).merge(ctx.runfiles([ctx.file._python]))
    return [DefaultInfo(executable = launcher, runfiles = runfiles)]

def _binary(ctx):
    return _launcher(ctx, [ctx.attr.module] + ctx.attr.arguments)

def _test(ctx):
    return _launcher(ctx, ["tools.run_pytest"] + [source.short_path for source in ctx.files.srcs])

_SOURCES = {
    "data": attr.label_list(allow_files = True),
    "deps": attr.label_list(),
    "srcs": attr.label_list(allow_files = [".py"]),
}
_PROGRAM = dict(
    _SOURCES,
    _launcher = attr.label(default = "//tools:launcher.sh", allow_single_file = True),
    _python = attr.label(default = "@python//:python", allow_single_file = True),
)

python_library = rule(implementation = _library, attrs = _SOURCES)

python_binary = rule(
    implementation = _binary,
    doc = "Runs `python -m module arguments...` in the folder that the user ran from.",
    attrs = dict(_PROGRAM, arguments = attr.string_list(), module = attr.string(mandatory = True)),
    executable = True,
)

_python_test = rule(implementation = _test, attrs = _PROGRAM, test = True)

def python_test(name, srcs, deps = [], data = [], shards = 1):
    """Runs `srcs` in one pytest process, or dealt among `shards` of them."""
    if srcs:
        _python_test(
            name = name,
            srcs = srcs,
            deps = deps + ["//tools:run_pytest"],
            data = data,
            shard_count = min(shards, len(srcs)) if min(shards, len(srcs)) > 1 else None,
            timeout = "eternal",
        )

def python_package(name, deps = [], test_deps = [], shards = 1):
    """Declares the library `name` and the test `name_test`, from every file below this folder."""
    tests = ["**/*_test.py"]
    test_data = ["**/conftest.py", "**/testdata/**"]
    other = tests + test_data + ["BUILD", "**/__pycache__/**"]
    python_library(
        name = name,
        srcs = native.glob(["**/*.py"], exclude = other, allow_empty = True),
        data = native.glob(["**"], exclude = other + ["**/*.py"], allow_empty = True),
        deps = deps + ["//packages/extremax:core"],
        visibility = ["//visibility:public"],
    )
    python_test(
        name = name + "_test",
        srcs = native.glob(tests, allow_empty = True),
        data = native.glob(test_data, allow_empty = True),
        deps = [name] + test_deps,
        shards = shards,
    )
    native.filegroup(
        name = "all_files",
        srcs = native.glob(["BUILD", "**/*.py"]),
        visibility = ["//packages/extremax:__pkg__"],
    )
