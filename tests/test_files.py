import pytest

from kderive import InputError
from kderive.files import read_text, replacing, write_text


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


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file.txt").write_bytes(data)
        return tmp_path / "file.txt"

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", f"utf-{form}") for form in ("8", "16-le", "16-be", "32-le", "32-be")]
    + [("", f"utf-{form}") for form in ("8", "16-le", "16-be")],
)
def test_unicode_is_read_in_any_form(saved, mark, encoding, line_end):
    text = 'H0 = "σ·x²"\n# Itô\n'
    assert read_text(saved((mark + text.replace("\n", line_end)).encode(encoding))) == text


def test_a_code_page_is_read_where_all_agree_or_it_cannot_matter(saved):
    text = 'a = "µ·x – 1"  # Itô, x²\n'
    assert read_text(saved(text.encode("cp1252"))) == text


def test_a_comment_pasted_from_a_code_page_leaves_the_rest_utf8(saved):
    assert read_text(saved("# Itô\n".encode("cp1252") + 'a = "σ"'.encode())) == '# Itô\na = "σ"'


def test_a_guessed_title_is_read_with_a_warning(saved):
    text = '{"name": "Störmer", "A": [["1/2"]]}'
    with pytest.warns(UnicodeWarning, match="line 1 was taken to have 'ö'"):
        assert read_text(saved(text.encode("cp1252"))) == text


@pytest.mark.parametrize(("line", "page"), [('a = "aІ"', "cp1251"), ('a = "#" "π"', "cp1253")])
def test_a_code_page_that_could_change_the_mathematics_is_refused(saved, line, page):
    with pytest.raises(InputError, match="line 2 depends on its code page"):
        read_text(saved(f"# title\n{line}".encode(page)))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
        (b"PK\3\4\0\0", "not a text file"),
        ("ab".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_refused(saved, data, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(data))


def test_a_huge_file_a_folder_and_a_missing_file_are_refused(saved, tmp_path, monkeypatch):
    monkeypatch.setattr("kderive.files.MAX_BYTES", 3)
    for path in (saved(b"1234"), tmp_path, tmp_path / "none", 0):
        with pytest.raises(InputError, match=r"cannot read|expected the path"):
            read_text(path)
