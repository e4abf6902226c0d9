import pytest
from hypothesis import given
from hypothesis import strategies as st

from quaranta.errors import InputError
from quaranta.keys import Key

names = st.lists(
    st.text("ab.'2 ", min_size=1, max_size=5).map("m{}".format), min_size=1, unique=True
)


@given(names, st.data())
def test_a_name_its_quoted_form_and_its_position_are_one_key(names, data):
    tree = {"measures": [{"name": name, "ramp": at} for at, name in enumerate(names)]}
    at = data.draw(st.integers(0, len(names) - 1))
    for spelling in (names[at], f'"{names[at]}"', at):
        key = Key.parse(f"measures.{spelling}.ramp", tree)
        assert key == ("measures", names[at], "ramp")
        assert key.find(tree) == at


@pytest.mark.parametrize("text", ["", "a..b", 'a."b'])
def test_broken_keys_are_refused(text):
    with pytest.raises(InputError, match="not a dotted key"):
        Key.parse(text)
