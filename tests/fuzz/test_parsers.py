"""Seeded mutations of valid inputs. bench/fuzz.py runs the same targets under atheris."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.targets import SEEDS

PIECES = [b"", b"\xff", b"\0", b"%", b"%ff", b"9" * 30, b"[", b"{}", b"null", b'"', b"<", b"*", b"\n", b":", b"\\ud800"]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES) | st.binary(max_size=3)), max_size=3
)


@pytest.mark.parametrize("target", SEEDS, ids=lambda target: target.__name__)
@settings(max_examples=300)
@given(which=st.integers(0, 5), edits=EDITS)
def test_no_input_crashes_a_parser(target, which, edits):
    data = SEEDS[target][which % len(SEEDS[target])]
    for where, removed, inserted in edits:
        position = int(where * len(data))
        data = data[:position] + inserted + data[position + removed :]
    assert target(data) is None
