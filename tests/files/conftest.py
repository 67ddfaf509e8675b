import pytest

from xvagraph._errors import InputError, Problems
from xvagraph.files._reading import Reading
from xvagraph.files._table import read_table


@pytest.fixture(scope="session")
def table_of(tmp_path_factory):
    """Reads text, bytes, a path or a DataFrame as a table of the given layout."""
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def table_of(content, layout, **settings):
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        return read_table(content, layout, Reading(**settings))

    return table_of


@pytest.fixture(scope="session")
def read(table_of):
    """What `reader` makes of a table. Raises `InputError` with all that it noted."""

    def read(content, layout, reader, **settings):
        problems = Problems()
        result = reader(table_of(content, layout, **settings), problems)
        if problems:
            raise InputError(*problems)
        return result

    return read
