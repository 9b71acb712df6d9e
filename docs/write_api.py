"""Write api.md from the signatures and docstrings: ``python docs/write_api.py``."""

import importlib
import inspect
import re
from pathlib import Path

MODULES = ("", ".datasets", ".plot", ".interpolate", ".bayes", ".sklearn")
# Users get these from a function, and never build one.
RESULTS = ("Fit", "Posterior", "RegionOperator", "Interpolant", "GridSpline", "LeastSquaresFit")
RESULTS += ("RadialFit", "RobustSpline", "TimeFit", "JointFit")
# A geometry's methods are a contract inside the package; only its arguments are public.
GEOMETRIES = ("Interval", "Rectangle", "Box", "Ring", "Cylinder", "Sphere")
INTRODUCTION = """# API reference

What is on this page is public, and keeps working in every later release. Modules that start with an
underscore, and the methods of the geometries, are not. `help()` shows the same text with examples,
in which `example_fit` is Colorado's temperature on elevation under `sk.Lattice()`,
`example_time_fit` ten days of ozone, and `example_joint_fit` Colorado's maximum with elevation.
`docs/write_api.py` writes this page from the docstrings.
"""


def members(owner):
    """The methods and properties that a class has from this package, but not from a public base."""
    for base in owner.__mro__:
        if base is owner or (
            base.__module__.startswith("spatialkrig") and base.__name__ not in RESULTS
        ):
            for name, part in vars(base).items():
                function = part.fget if isinstance(part, property) else part
                ours = inspect.isfunction(function) and function.__module__ == base.__module__
                if ours and re.match("[a-z]|__call__", name):
                    yield name, part


def public_objects():
    """Each public name, as users write it, and its object."""
    for suffix in MODULES:
        module = importlib.import_module(f"spatialkrig{suffix}")
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield f"sk{suffix}.{name}", value
            if inspect.isclass(value) and name not in GEOMETRIES:
                yield from ((f"sk{suffix}.{name}.{n}", part) for n, part in members(value))


def signature(name, value):
    """Without the annotations, which may become wider."""
    if isinstance(value, property) or name.endswith(("Warning", *RESULTS)):
        return name
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name not in ("self", "misspelt")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def as_markdown(docstring):
    """A NumPy-style docstring without its examples."""
    opening, *rest = re.split(r"^(\w[\w ]+)\n-{3,}\n", docstring.replace("``", "`"), flags=re.M)
    parts = [opening.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title in ("Notes", "References"):
            parts.append(body.strip())
        elif title != "Examples":
            entries = [entry.partition("\n") for entry in re.split(r"\n(?=\S)", body.strip())]
            items = [f"- `{head}` {' '.join(text.split())}".rstrip() for head, _, text in entries]
            parts.append(f"{title}:\n\n" + "\n".join(items))
    return "\n\n".join(parts)


def documented():
    """`Shell`'s methods are pinned, but are for the package alone, like any geometry's."""
    return [(name, value) for name, value in public_objects() if not name.startswith("sk.Shell.")]


def page():
    parts = [INTRODUCTION]
    for name, value in documented():
        is_member = name.split(".")[-2][0].isupper()
        parts.append(f"{'###' if is_member else '##'} `{name.removeprefix('sk.')}`\n")
        if "(" in signature(name, value):
            parts.append(f"`{signature(name, value)}`\n")
        parts.append(as_markdown(inspect.getdoc(value)) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
