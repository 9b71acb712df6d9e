"""Run the Python blocks of Markdown pages, each page in a fresh namespace and an empty folder.

    python vignettes/run.py                   # the vignettes, the README and the docs
    python vignettes/run.py PAGE...           # some of them
    python vignettes/run.py --update PAGE...  # and write their output and pictures back

A block's output goes into the `text` block that follows it, and its figure into the image that
follows it. A block that is marked `python skip` is not run. Any warning that a page does not
handle is an error.
"""

import argparse
import contextlib
import io
import re
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]+)\))?",
    re.DOTALL,
)


def run_block(page, block, namespace, update):
    """The block's text, with its output as it is now."""
    lines_above = block.string.count("\n", 0, block.start("code"))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile("\n" * lines_above + block["code"], str(page), "exec"), namespace)
    if block["image"] and not pyplot.get_fignums():
        raise ValueError(f"{page.name}: no figure was drawn for {block['image']}")
    if block["image"] and update:
        pyplot.savefig(page.parent / block["image"], dpi=90)
    pyplot.close("all")
    if block["output"] is None:
        return block[0]
    output = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
    start, end = block.span("output")
    return block.string[block.start() : start] + output + block.string[end : block.end()]


def run_page(page, update):
    namespace = {"__name__": "page"}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="error"),
    ):
        text = page.read_text(encoding="utf-8")
        text = BLOCK.sub(lambda block: run_block(page, block, namespace, update), text)
    if update:
        page.write_text(text, encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE")
    parser.add_argument("--update", action="store_true")
    arguments = parser.parse_args()
    matplotlib.use("agg")
    every = [ROOT / "README.md", *ROOT.glob("vignettes/*.md"), *ROOT.glob("docs/*.md")]
    for page in arguments.pages or sorted(every):
        start = time.perf_counter()
        run_page(page.resolve(), arguments.update)
        print(f"ran {page.name} in {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
