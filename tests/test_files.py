import pytest

from kderive import InputError
from kderive.files import replacing, write_text


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = write_text(tmp_path / "result.txt", "old")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.write(b"new")
        file.write(bytes(1 // 0))
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere"):
        write_text(tmp_path / "nowhere" / "result.txt", "text")
