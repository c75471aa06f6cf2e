"""An MkDocs hook: a page for each public package, with every name in its `__all__`."""

import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_NO_CONSTRUCTOR = "    options: {merge_init_into_class: false}"


class Doctests(griffe.Extension):
    """Show an `Example:` section as code. Only the plural is parsed as such."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"^Example:$", "Examples:", obj.docstring.value, flags=re.M
            )


def _exports(module: griffe.Object | griffe.Alias) -> list[griffe.Object | griffe.Alias]:
    """Without the names that a package only passes on from where they have moved."""
    names = sorted(map(str, module.exports or ()), key=str.lower)
    return [module[name] for name in names if name in module.members]


def _returned_classes(package: griffe.Object | griffe.Alias, thing: griffe.Function) -> list[str]:
    """The package's own classes in a function's result, which users meet without naming."""
    parts = thing.returns.iterate(flat=True) if isinstance(thing.returns, griffe.Expr) else ()
    paths = [part.canonical_path for part in parts if isinstance(part, griffe.ExprName)]
    found = [package.modules_collection[path] for path in paths if path.startswith("extremax.")]
    return [member.canonical_path for member in found if member.is_class]


def pages(sources: Path) -> dict[str, str]:
    """The Markdown of each page, by its path. The sources are read, and not imported."""
    package = griffe.load("extremax", search_paths=[sources], allow_inspection=False)
    modules = [package, *(member for member in _exports(package) if member.is_module)]
    shown = {member.canonical_path for module in modules for member in _exports(module)}
    result = {}
    for module in modules:
        members = [member for member in _exports(module) if not member.is_module]
        blocks = [f"# {module.path}", module.docstring.value if module.docstring else ""]
        blocks += [f"::: {member.path}" for member in members]
        for member in members:
            target = member.final_target if isinstance(member, griffe.Alias) else member
            if isinstance(target, griffe.Function):
                unseen = sorted(set(_returned_classes(package, target)) - shown)
                shown.update(unseen)
                blocks += [f"::: {path}\n{_NO_CONSTRUCTOR}" for path in unseen]
        result[f"api/{module.name}.md"] = "\n\n".join(blocks) + "\n"
    return result


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path, text in pages(Path(config.config_file_path).with_name("packages")).items():
        files.append(File.generated(config, path, content=text))
    return files
