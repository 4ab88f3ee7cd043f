"""The command that rewrites the docs' tables, and the match of its markers to the benchmarks."""

import pytest

from Testing.benchmarks import tables
from Testing.benchmarks.table import markdown
from Testing.support import ROOT

BENCHMARK = """
from Testing.benchmarks.table import table

@table
def doses():
    yield "Case", "Gy"
    yield r"a|b \\1", 12

@table
def times():
    from Testing.benchmarks.running import scoring_process

    yield "Case", "s"
    yield "c", scoring_process().apply(abs, (-3,))

@table
def broken():
    yield "Case", "s"
    raise SystemExit("no data")
"""


def marked(name, text="old"):
    return f"<!-- table: made_up.{name} -->\n\n{text}\n\n<!-- end: made_up.{name} -->\n"


@pytest.fixture
def rewritten(tmp_path, monkeypatch):
    """Runs the command on made-up pages, and gives its status and their texts."""
    (tmp_path / "docs").mkdir()
    (tmp_path / "made_up_benchmarks").mkdir()
    (tmp_path / "made_up_benchmarks/made_up.py").write_text(BENCHMARK)
    monkeypatch.syspath_prepend(tmp_path)

    def run(pages, *wishes):
        for name, text in pages.items():
            (tmp_path / "docs" / name).write_text(text, encoding="utf-8")
        status = tables.main(wishes, tmp_path, "made_up_benchmarks")
        return status, {name: (tmp_path / "docs" / name).read_text(encoding="utf-8") for name in pages}

    return run


def test_each_table_of_a_benchmark_stands_once_in_the_docs_and_no_other_is_marked():
    in_docs = [name for page in tables.pages_of(ROOT) for name in tables.marked_in(page)]
    assert sorted(in_docs) == sorted(tables.offered_in(ROOT / "Testing/benchmarks"))


def test_only_the_chosen_table_changes(rewritten):
    page = "Şeker\n\n{}\nBetween\n\n" + marked("times")
    status, pages = rewritten({"a.md": page.format(marked("doses"))}, "made_up.doses")
    assert status == 0
    assert pages["a.md"] == page.format(marked("doses", "| Case | Gy |\n|---|---|\n| a\\|b \\1 | 12 |"))


def test_a_benchmark_that_scores_in_another_process_ends(rewritten):
    status, pages = rewritten({"a.md": marked("times")})
    assert status == 0
    assert "| c | 3 |" in pages["a.md"]


def test_a_page_with_a_table_that_fails_stays_as_it_is(rewritten):
    before = {"a.md": marked("doses"), "b.md": marked("times") + marked("broken")}
    status, after = rewritten(before)
    assert status == 1
    assert "| 12 |" in after["a.md"]
    assert after["b.md"] == before["b.md"]


@pytest.mark.parametrize(
    ("page", "wish", "cause"),
    [
        (marked("doses"), "made_up.dose", "is no table"),
        ("<!-- table: made_up.times -->\nProse\n" + marked("doses"), "a.md", "lacks its partner"),
        (marked("doses").replace("end: made_up.doses", "end: made_up.times"), "a.md", "lacks its partner"),
    ],
)
def test_an_unknown_name_and_a_lone_marker_are_refused(rewritten, page, wish, cause):
    with pytest.raises(SystemExit, match=cause):
        rewritten({"a.md": page}, wish)


@pytest.mark.parametrize("rows", [[("Case", "Gy")], [("Case", "Gy"), ("a",)]])
def test_an_empty_or_ragged_table_is_refused(rows):
    with pytest.raises(ValueError, match="headings"):
        markdown(rows)
