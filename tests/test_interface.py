"""What is public, and what importing the package costs."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
import typer
from support import run_without

from spatialkrig._cli.commands import app

ROOT = Path(__file__).parent.parent
API = runpy.run_path(str(ROOT / "docs" / "write_api.py"))
PUBLIC = dict(API["public_objects"]())
OPTIONAL = ["arviz", "dask", "distributed", "pymc", "pyproj", "rioxarray", "shapely", "sklearn"]


def interface():
    for name, value in PUBLIC.items():
        yield API["signature"](name, value)
        if is_dataclass(value) and name.endswith(API["RESULTS"]):
            yield from (f"{name}.{f.name}" for f in fields(value) if not f.name.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"spatialkrig {name} {option.opts[0]}" for option in command.params)


def run_python(code, **environment):
    arguments = {"capture_output": True, "text": True, "env": os.environ | environment}
    result = subprocess.run([sys.executable, "-c", code], **arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def extends(current, pinned):
    """Whether a signature is the pinned one with more keyword arguments that have defaults."""
    (name, *now), (old_name, *then) = (
        re.split(r"\(|, (?=[\w*]+(?:=|,|$))", s.removesuffix(")")) for s in (current, pinned)
    )
    if "*" not in then and now[len(then) : len(then) + 1] == ["*"]:
        then = [*then, "*"]
    added = [part for part in now if part not in then]
    optional = all("=" in part and "*" in now[: now.index(part)] for part in added)
    return name == old_name and optional and [part for part in now if part in then] == then


def test_public_names_and_signatures_are_the_pinned_ones():
    """The file only grows: a call that gains arguments gets a further line beside its old one."""
    pinned = (ROOT / "tests" / "public_interface.txt").read_text(encoding="utf-8").splitlines()
    current = list(interface())
    assert [line for line in current if line not in pinned] == []
    assert [old for old in pinned if not any(extends(line, old) for line in current)] == []


@pytest.mark.parametrize(
    "changed", ["f(a, *, c=2)", "f(a, *, b=2)", "f(a, c=2, *, b=1)", "g(a, *, b=1)"]
)
def test_a_changed_signature_is_no_extension(changed):
    assert extends("f(a, *, c=2, b=1)", "f(a, *, b=1)") and not extends(changed, "f(a, *, b=1)")
    assert extends("f(a, *, c=2)", "f(a)") and not extends("f(*, a, c=2)", "f(a)")


def test_the_reference_page_is_current():
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == API["page"]()


def test_every_public_function_and_class_has_an_example():
    without = [
        name
        for name, value in PUBLIC.items()
        if not name.split(".")[-2][0].isupper() and ">>>" not in inspect.getdoc(value)
    ]
    assert without == []


def test_importing_loads_no_optional_or_plotting_library():
    loaded = run_python("import sys, spatialkrig; print(*sys.modules, sep='\\n')")
    assert not {*OPTIONAL, "matplotlib", "statsmodels", "jinja2", "typer"} & set(loaded)


@pytest.mark.parametrize(
    ("use", "extra"),
    [
        ("sk.bayes", "bayes"),
        ("import spatialkrig.sklearn", "sklearn"),
        ("sk.fit([0, 1, 2, 4], [1, 3, 2, 5], lam=1).predict_grid(chunks=9)", "dask"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(use, extra, tmp_path):
    run = run_without(OPTIONAL, tmp_path, f"import spatialkrig as sk; {use}")
    assert run.stderr.strip().endswith(f'pip install "spatialkrig[{extra}]"')


def test_loops_compile_where_no_cache_can_be_written(tmp_path):
    # Numba finds no place for the cache of a function that has no file, as in a read-only install.
    code = (
        "from spatialkrig._solver.compiled import compiled; import numba\n"
        "def double(x): return 2 * x\n"
        "try: numba.njit(cache=True)(double)\n"
        "except RuntimeError: print(compiled(double)(21))"
    )
    assert run_python(code, HOME=str(tmp_path)) == ["42"]


def test_every_argument_has_its_sentence():
    def unexplained(name, value):
        if "(" not in API["signature"](name, value):
            return []
        text = inspect.getdoc(value).partition("Examples\n---")[0]
        arguments = set(inspect.signature(value).parameters) - {"self"}
        return sorted(one for one in arguments if not re.search(rf"\b{one}\b", text))

    found = {name: unexplained(name, value) for name, value in API["documented"]()}
    assert {name: arguments for name, arguments in found.items() if arguments} == {}
