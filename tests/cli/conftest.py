import shlex

import pytest

from tests.workflows.wells import well, write_segy
from xqattn.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_segy(well(50), "well.sgy", "SHOT BY :smile: US")

    def run(command, code=0):
        returned = main(shlex.split(command))
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed

    return run
