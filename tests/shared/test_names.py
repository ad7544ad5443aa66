import pytest

from codedcast.errors import InputError
from codedcast.values import names


def test_printable_text_has_nothing_that_a_terminal_obeys():
    assert names.printable("é 雪\n\x1b[2J\u202e\udc80") == r"é 雪\n\x1b[2J\u202e\udc80"


def test_a_client_may_have_any_printable_name():
    for name in "<script>", "Zoë's laptop", "x" * 64:
        assert names.check_client_name(name) == name
    for name in "", " a", "a\nb", "x" * 65:
        with pytest.raises(InputError, match="1 to 64 printable"):
            names.check_client_name(name)


def test_numbers_in_names_sort_by_value():
    ordered = ["a", "client", "client-02", "client-2", "client-10", "client-10b"]
    assert sorted(set(ordered), key=names.natural_key) == ordered


@pytest.fixture
def library():
    return names.FileNames(["3", "cafe\u0301.txt", "talks/intro.mp4"])


def test_a_file_is_found_by_path_before_number_and_in_either_spelling(library):
    wanted = ["talks/intro.mp4", 3, "3", "2", "caf\xe9.txt"]
    assert [library.find(name) for name in wanted] == [2, 2, 0, 1, 1]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [(0, "numbered 1 to 3"), ("4", "numbered 1 to 3"), ("intro.mp4", "mean 'talks/intro.mp4'")],
)
def test_an_unknown_file_gets_a_hint(library, wanted, message):
    with pytest.raises(InputError, match=message):
        library.find(wanted)


def test_a_bad_token_is_not_repeated():
    assert names.check_token("s3cret!") == "s3cret!"
    for token in "s3cret word", "s3cret\n", "s3creté", "":
        with pytest.raises(InputError) as caught:
            names.check_token(token)
        assert "s3cret" not in str(caught.value)
