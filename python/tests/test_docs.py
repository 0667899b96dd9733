import doctest
import inspect
import re

import jax
import numpy as np
import pytest
import torch

import niw
import niw.jax
import niw.torch


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "python/README.md",
        "src/guide/frameworks.md",
        "src/guide/priors.md",
        "src/guide/hierarchical.md",
        "src/guide/updates.md",
    ],
)
def test_each_example_prints_what_its_comments_show(root, page, monkeypatch, capsys):
    monkeypatch.chdir(root)
    examples, names = re.findall(r"```python\n(.*?)```", (root / page).read_text(), re.DOTALL), {}
    assert examples
    for example in examples:
        exec(example, names)  # noqa: S102
        assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", example, re.MULTILINE)


def test_public_names_have_docstrings():
    for module in (niw, niw.jax, niw.torch):
        for value in (getattr(module, name) for name in module.__all__):
            members = vars(value).items() if inspect.isclass(value) else ()
            assert all(inspect.getdoc(member) for name, member in members if name[0] != "_"), value
            assert value.__doc__


@pytest.mark.parametrize(
    "module", [niw, niw.analytic, niw.ep, niw.families, niw.hierarchical, niw.jax, niw.special, niw.torch, niw.updates]
)
def test_help_shows_a_short_signature_and_an_example_that_runs(module):
    for name in module.__all__:
        value, names = (
            getattr(module, name),
            {**vars(module), "niw": niw, "np": np, "jax": jax, "torch": torch, "nx": module},
        )
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            assert len(str(inspect.signature(value))) < 600, name
        example = doctest.DocTestParser().get_doctest(value.__doc__, names, name, None, None)
        with jax.enable_x64(True):
            failed, attempted = doctest.DocTestRunner().run(example)
        assert attempted and not failed, name
