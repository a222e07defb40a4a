from types import SimpleNamespace

import pytest

from mtfast.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        err = "".join(line for line in err.splitlines(keepends=True) if "compiling kernels" not in line)
        return SimpleNamespace(status=status, out=out, err=err)

    return run
