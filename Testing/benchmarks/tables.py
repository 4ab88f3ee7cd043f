"""Measures the tables in the docs again, and rewrites them.

    python -m Testing.benchmarks.tables                 all of them
    python -m Testing.benchmarks.tables docs/bed.md     those of a page
    python -m Testing.benchmarks.tables bed             those of a benchmark
    python -m Testing.benchmarks.tables bed.gains       one

`bed.gains` is the function `gains` of bed.py, which is marked `@table`. On its page it stands between the lines
`<!-- table: bed.gains -->` and `<!-- end: bed.gains -->`. A page changes only if all its chosen tables were made.
"""

import argparse
import ast
import importlib
import multiprocessing
import re
import sys
import tempfile
from pathlib import Path

from Testing.public_data import ROOT

PACKAGE = "Testing.benchmarks"
_MARKER = re.compile(r"^<!-- *(table|end):.*$", re.MULTILINE)
_MARKED = re.compile(r"^<!-- table: (\w+\.\w+) -->\n.*?^<!-- end: \1 -->$", re.MULTILINE | re.DOTALL)


def pages_of(root):
    return sorted([*root.glob("*.md"), *(root / "docs").rglob("*.md")])


def marked_in(page):
    """The names of a page's tables."""
    text = page.read_text(encoding="utf-8")
    names = _MARKED.findall(text)
    if len(_MARKER.findall(text)) != 2 * len(names):
        raise SystemExit(f"In {page.name}, a '<!-- table: NAME -->' or '<!-- end: NAME -->' lacks its partner.")
    return names


def offered_in(folder):
    """The names of the benchmarks' tables. The source is read, since some benchmarks need packages that are rare."""
    for path in sorted(folder.glob("*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.FunctionDef) and "table" in map(ast.unparse, node.decorator_list):
                yield f"{path.stem}.{node.name}"


def chosen(root, wishes):
    """For each page, the names of the tables to measure."""
    places = [(page, name) for page in pages_of(root) for name in marked_in(page)]
    for wish in wishes:
        if not any(_is_meant(wish, *place) for place in places):
            raise SystemExit(f"'{wish}' is no table, and no page or benchmark that has one. --list shows them.")
    names = {}
    for page, name in places:
        if not wishes or any(_is_meant(wish, page, name) for wish in wishes):
            names.setdefault(page, []).append(name)
    return names


def _is_meant(wish, page, name):
    return wish in (name, _benchmark_of(name), page.name) or Path(wish).resolve() == page


def _benchmark_of(name):
    return name.partition(".")[0]


def measured(names, package):
    """The tables that could be made. Each benchmark has a fresh process, so that none affects another's figures."""
    with tempfile.TemporaryDirectory() as folder:
        for benchmark in dict.fromkeys(map(_benchmark_of, names)):
            own = [name for name in names if _benchmark_of(name) == benchmark]
            process = multiprocessing.get_context("spawn").Process(target=_make, args=(package, own, Path(folder)))
            process.start()
            process.join()
        return {path.name: path.read_text(encoding="utf-8") for path in Path(folder).iterdir()}


def _make(package, names, folder):
    for name in names:
        print(f"\n{name}", flush=True)
        benchmark, function = name.split(".")
        text = getattr(importlib.import_module(f"{package}.{benchmark}"), function)()
        print(text, flush=True)
        (folder / name).write_text(text, encoding="utf-8")


def rewrite(page, tables):
    def renewed(match):
        name = match[1]
        if name not in tables:
            return match[0]
        return f"<!-- table: {name} -->\n\n{tables[name]}\n\n<!-- end: {name} -->"

    # Imported late: a benchmark's process imports this file, and its children's peak memory starts from its own.
    from GammaPlanLib.formats.whole_files import write_text_whole

    write_text_whole(page, _MARKED.sub(renewed, page.read_text(encoding="utf-8")))


def main(arguments=None, root=ROOT, package=PACKAGE):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("wishes", nargs="*", metavar="PAGE, BENCHMARK or TABLE")
    parser.add_argument("--list", action="store_true", help="only name the tables")
    options = parser.parse_args(arguments)
    wanted = chosen(root, options.wishes)
    if options.list:
        for page, names in wanted.items():
            print(f"{page.relative_to(root)}: {', '.join(names)}")
        return 0
    tables = measured([name for names in wanted.values() for name in names], package)
    status = 0
    for page, names in wanted.items():
        if failed := [name for name in names if name not in tables]:
            print(f"{page.relative_to(root)} is unchanged. Not made: {', '.join(failed)}.", file=sys.stderr)
            status = 1
        else:
            rewrite(page, tables)
            print(f"{page.relative_to(root)} is rewritten. Read the text round its tables again.")
    return status


if __name__ == "__main__":
    sys.exit(main())
