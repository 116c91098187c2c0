"""The API reference lists every public name, and each docstring explains its arguments and has a working example."""

import doctest
import importlib
import inspect
import pkgutil
import re
from functools import reduce
from pathlib import Path

import pytest
import yaml

import bayes_cens as bc

PAGES = sorted((Path(__file__).parent.parent / "docs" / "api").glob("*.md"))
MODULES = [own.name for own in pkgutil.walk_packages(bc.__path__, "bayes_cens.") if not own.name.endswith("__main__")]


def listed(page):
    """Each name on a page of the reference, and its members."""
    for name, options in re.findall(r"(?m)^::: bayes_cens\.(\S+)\n((?: +.*\n)*)", page.read_text(encoding="utf-8")):
        yield name
        yield from (f"{name}.{own}" for own in (yaml.safe_load(options) or {}).get("options", {}).get("members", ()))


def section(doc, title):
    """The names that a numpydoc section explains."""
    body = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", doc)
    heads = re.findall(r"(?m)^(\S.*)\n +\S", body[1]) if body else []
    return {head.partition(" :")[0].strip("* ") for head in heads}


def faults(name):
    thing = reduce(getattr, name.split("."), bc)
    if not (doc := inspect.getdoc(thing)) or doc.startswith(f"{name}("):  # a dataclass writes that one itself
        yield "has no docstring"
        return
    is_class = inspect.isclass(thing)
    if not callable(thing) or (is_class and issubclass(thing, BaseException)):
        return
    arguments = {own for own in inspect.signature(thing).parameters if own != "self" and own[0] != "_"}
    is_result = is_class and section(doc, "Attributes") and not section(doc, "Parameters")  # never built by hand
    if not is_result and (missing := arguments - section(doc, "Parameters") - section(doc, "Other Parameters")):
        yield f"does not explain {sorted(missing)}"
    if ">>>" not in doc and (arguments or "." not in name):
        yield "has no example"
    if not is_class and inspect.signature(thing).return_annotation == "Any":
        yield "returns Any"


def test_the_reference_lists_every_public_name_once():
    public = [name for name in bc.__all__ if callable(getattr(bc, name))]
    public += [f"plots.{name}" for name in bc.plots.__all__]
    found = [name for page in PAGES for name in listed(page)]
    assert [name for name in public if found.count(name) != 1] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_docstring_is_whole(page):
    assert [f"{name} {fault}" for name in listed(page) for fault in faults(name)] == []


@pytest.mark.slow
@pytest.mark.parametrize("package", sorted({name.split(".")[1] for name in MODULES}))
def test_the_examples_run(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = [importlib.import_module(name) for name in MODULES if name.split(".")[1] == package]
    assert sum(doctest.testmod(module).failed for module in modules) == 0
