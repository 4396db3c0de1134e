import pytest

from sscag._cli import main


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        try:
            found = main(line.split() if isinstance(line, str) else [str(word) for word in line])
        except SystemExit as stop:
            found = stop.code
        output = capsys.readouterr()
        assert found == status or status is None, output.err
        return output

    return run
