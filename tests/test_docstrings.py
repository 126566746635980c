"""The examples in docstrings run, each in an empty folder and with `sweep` imported."""

import doctest
from importlib import import_module

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import sweep

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "sweep").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_in_docstrings(module):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.testmod(import_module(module), extraglobs={"sweep": sweep}, optionflags=flags)
    plt.close("all")
    assert tried
    assert not failed
