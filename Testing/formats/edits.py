"""Ways to spoil a JSON document."""

import copy

from hypothesis import strategies as st

WORDS = st.sampled_from(["", " ", "8", "PTV", "name", "2025-03-14", "\ud800"])
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS | st.sampled_from([4, 20, 10**400]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


def places(value, place=()):
    """The path to every value within."""
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield (*place, key)
        yield from places(child, (*place, key))


def with_value(document, place, value):
    edited = parent = copy.deepcopy(document)
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    return edited
