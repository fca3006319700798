import pytest

from sessionkit.errors import SessionkitError
from sessionkit.running.sweeps import combinations


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.5", ["0.5"]),
        ("0.25, 0.5,1", ["0.25", "0.5", "1"]),
        ("[C3,C4]", ["[C3,C4]"]),
        ("[],[C3,C4],Cz", ["[]", "[C3,C4]", "Cz"]),
        ("{hand=0.5,feet=0.6}", ["{hand=0.5,feet=0.6}"]),
        ('"a,b",c', ['"a,b"', "c"]),
    ],
)
def test_only_commas_outside_brackets_and_quotes_part_values(text, values):
    assert [each["key"] for each in combinations({"key": text})] == values


def test_two_swept_keys_give_every_combination():
    assert [each["a"] + each["b"] for each in combinations({"a": "1,2", "b": "x,y"})] == [
        "1x",
        "1y",
        "2x",
        "2y",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"a": "1,,2"}, "empty value"), (dict.fromkeys("abcde", "1,2,3,4"), "1024 combinations")],
)
def test_an_unusable_sweep_is_refused(changes, words):
    with pytest.raises(SessionkitError, match=words):
        combinations(changes)
