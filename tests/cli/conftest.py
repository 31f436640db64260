import json
import os
from types import SimpleNamespace

import pytest

from sparsolve.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, and check its exit code and that it left no draft."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        capsys.readouterr()
        returned, (out, err) = main(line.split()), capsys.readouterr()
        assert returned == code, err
        assert not [name for name in os.listdir() if name.startswith(".")]
        facts = json.loads(out, parse_constant=pytest.fail) if "--json" in line and out else None
        return SimpleNamespace(out=out, err=err, json=facts)

    return run


@pytest.fixture
def refused(command):
    """Run a command that must fail with one line, and change nothing."""

    def run(line, *words, code=1):
        before = set(os.listdir())
        err = command(line, code).err
        assert err.startswith("sparsolve: error: ") and err.count("\n") == 1, err
        assert all(word in err for word in words), err
        assert set(os.listdir()) == before

    return run
