"""Every example in a docstring runs, in an empty folder, and prints what it shows."""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parents[2] / "src"
DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def docstrings_with_examples():
    """From the source text, because doctest's own finder passes over cached properties."""
    for path in sorted(SOURCE.rglob("*.py")):
        module = ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, DOCUMENTED) and ">>>" in (text := ast.get_docstring(node) or ""):
                name = f"{module}.{node.name}" if hasattr(node, "name") else module
                yield pytest.param(module, name, text, path, node.body[0].lineno - 1, id=name)


@pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
@pytest.mark.parametrize(("module", "name", "text", "path", "line"), list(docstrings_with_examples()))
def test_example(module, name, text, path, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = vars(importlib.import_module(module)).copy()
    examples = doctest.DocTestParser().get_doctest(text, names, name, str(path), line)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(examples, out=report.append).failed, "".join(report)
