"""Every public name explains itself in `help`, with each of its arguments."""

import inspect
import re

import pytest

from GammaPlanLib import api


def documented_arguments(docstring):
    block = re.search(r"^Args:\n((?: .*\n?)+)", docstring, re.MULTILINE)
    return re.findall(r"^    (\w+): \S", block[1], re.MULTILINE) if block else []


@pytest.mark.parametrize("name", api.__all__)
def test_a_public_name_has_a_docstring_with_each_of_its_arguments_in_order(name):
    public = getattr(api, name)
    docstring = inspect.cleandoc(public.__doc__ or "")
    assert docstring.split("\n\n")[0].endswith(".")  # a dataclass's own stand-in is its signature
    if inspect.isclass(public) and issubclass(public, Exception):
        return
    signature = inspect.signature(public)
    assert documented_arguments(docstring) == list(signature.parameters)
    if inspect.isfunction(public) and signature.return_annotation is not None:
        assert "\nReturns:\n" in docstring
