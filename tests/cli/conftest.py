from typing import NamedTuple

import pytest

from bayesfgp.output.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `bayesfgp` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as end:
            main(line.split() if isinstance(line, str) else [str(word) for word in line])
        return Result(end.value.code, *capsys.readouterr())

    return run
