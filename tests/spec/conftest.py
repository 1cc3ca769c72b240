import pytest


@pytest.fixture
def table_spec(tmp_path, write_spec):
    """Write a spec whose scenarios are the given text, bytes or file."""

    def write(content, options=""):
        if isinstance(content, str | bytes):
            path = tmp_path / "table.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            path = content
        return write_spec(f"[sweep]\ndesign = 'table'\ntable = '{path.name}'\n{options}")

    return write


@pytest.fixture
def shops_spec(tmp_path, write_spec):
    """Write a spec whose retailers are the given text, bytes or file."""

    def write(content, options=""):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "shops.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return write_spec(f"[retailers]\nfile = '{path.name}'\n{options}")

    return write
