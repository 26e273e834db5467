"""Folders have doors, and the public names are the manual's. `make lint` checks the layers."""

import ast
import inspect
import re
from pathlib import Path

import bayesdemog as bd

PACKAGE = Path(bd.__file__).parent
MANUAL = (PACKAGE.parent / "docs" / "api.md").read_text("utf-8")


def test_other_folders_are_entered_by_their_doors():
    for path in PACKAGE.rglob("*.py"):
        own = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path.name} has a relative import"
                for name in (f"{node.module}.{x.name}" for x in node.names):
                    folder, private, _ = name.partition("._")
                    if private and folder.startswith("bayesdemog."):
                        assert folder == own, f"{path} imports {name}"


def test_each_door_lists_its_folders_modules_and_they_are_few():
    for door in PACKAGE.glob("*/**/__init__.py"):
        text = ast.get_docstring(ast.parse(door.read_text("utf-8")))
        modules = [x.stem for x in door.parent.glob("_[a-z]*.py")]
        assert len(modules) <= 13, door
        assert [x for x in modules if f"`{x}`" not in text] == [], door


def test_only_documented_modules_are_public():
    public = {path.stem for path in PACKAGE.rglob("[!_]*.py")}
    assert public == {"datasets", "plots"}


def test_every_public_name_is_documented():
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", MANUAL))))
    for name in bd.__all__:
        found = getattr(bd, name)
        assert found.__doc__
        members = (
            found.__all__
            if inspect.ismodule(found)
            else vars(found)
            if inspect.isclass(found)
            else []
        )
        assert {name, *(x for x in members if not x.startswith("_"))} <= documented, name
