"""The rules of docs/reference/layout.md that import-linter does not hold."""

import ast
import re
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
MOST_MODULES = 16


def statements():
    for source in (ROOT / "surfimaging").rglob("*.py"):
        yield from ast.walk(ast.parse(source.read_text(encoding="utf-8")))


def test_no_folder_holds_too_many_modules():
    sources = (path for top in ("surfimaging", "pipelines", "tests") for path in (ROOT / top).rglob("*.py"))
    sizes = Counter(path.parent for path in sources)
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_no_public_class_name_stands_twice():
    names = Counter(node.name for node in statements() if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_every_library_that_the_package_imports_has_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [
        line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines
    ]
    bounded = [line.partition(">=")[0] for line in project["dependencies"] + extras if ">=" in line]
    declared = {name.lower() for line in bounded for name in re.findall(r"[\w-]+", line)}

    imported = set()
    for node in statements():
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.partition(".")[0])
    homes = packages_distributions()
    libraries = imported - sys.stdlib_module_names - {"surfimaging"}
    assert {
        name for name in libraries if not declared & set(map(str.lower, homes.get(name, [name])))
    } == set()
