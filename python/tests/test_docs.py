import inspect
import re

import pytest

import niw
import niw.jax


@pytest.mark.parametrize("page", ["README.md", "python/README.md"])
def test_each_example_prints_what_its_comments_show(root, page, monkeypatch, capsys):
    monkeypatch.chdir(root)
    examples, names = re.findall(r"```python\n(.*?)```", (root / page).read_text(), re.DOTALL), {}
    assert examples
    for example in examples:
        exec(example, names)  # noqa: S102
        assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", example, re.MULTILINE)


def test_public_names_have_docstrings():
    for module in (niw, niw.jax):
        for value in (getattr(module, name) for name in module.__all__):
            members = vars(value).items() if inspect.isclass(value) else ()
            assert all(inspect.getdoc(member) for name, member in members if name[0] != "_"), value
            assert value.__doc__
