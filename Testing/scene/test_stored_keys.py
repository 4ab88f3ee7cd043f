"""A saved scene holds data classes by their field names, and a renamed field would be dropped without a word."""

import dataclasses
import json
import typing
from pathlib import Path

import pytest

from GammaPlanLib.scene.storage.stored import Stored
from GammaPlanLib.scene.storage.stored_text import field_types

RELEASED = json.loads((Path(__file__).with_name("fixtures") / "version-1-keys.json").read_text())


def data_class_in(kind):
    return kind if dataclasses.is_dataclass(kind) else data_class_in(typing.get_args(kind)[0])


@pytest.mark.parametrize("path", RELEASED)
def test_every_key_of_the_release_is_still_a_field_and_new_fields_have_defaults(path):
    kind = Stored
    for key in filter(None, path.split(".")):
        kind = data_class_in(field_types(kind)[key])
    released = set(RELEASED[path].split())
    assert released <= {field.name for field in dataclasses.fields(kind)}
    added = [field for field in dataclasses.fields(kind) if field.name not in released]
    assert [field.name for field in added if field.default is field.default_factory is dataclasses.MISSING] == []
