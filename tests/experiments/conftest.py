import pytest


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def awkward_names():
    return [
        "<script>alert(1)</script>",
        "[bold]x[/bold]",
        "$x$",
        'Bob\'s "best", Ltd',
        "=1+1",
        "-a",
        "'@b",
        "NA",
        "007",
    ]
