"""How a benchmark makes a table for the docs. `tables.py` puts it between its markers."""

from functools import wraps


def table(rows_of):
    """Marks a function that yields a table's headings and then its rows. It then returns the table as Markdown."""

    @wraps(rows_of)
    def as_markdown(*arguments, **keywords):
        return markdown(rows_of(*arguments, **keywords))

    return as_markdown


def markdown(rows):
    headings, *body = rows
    if not body:
        raise ValueError(f"The table with the headings {headings} has no rows.")
    if ragged := [row for row in body if len(row) != len(headings)]:
        raise ValueError(f"The row {ragged[0]} does not fit the headings {headings}.")
    return "\n".join([_line(headings), "|---" * len(headings) + "|", *map(_line, body)])


def _line(cells):
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"
