import pytest


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (tmp_path / "t.csv").write_text("\n".join(lines), "utf-8")
        return tmp_path / "t.csv"

    return write
