import pytest

from s3guard.memo import MAX_ENTRIES, MAX_KEY_LENGTH, Memo


def test_it_keeps_a_bounded_number_of_short_keys_and_no_failure():
    memo = Memo(int)
    assert [memo[str(n)] for n in range(3 * MAX_ENTRIES)] == list(range(3 * MAX_ENTRIES))
    assert 0 < len(memo) <= MAX_ENTRIES
    assert memo[long := "0" * (MAX_KEY_LENGTH + 1)] == 0
    with pytest.raises(ValueError, match="invalid literal"):
        memo["x"]
    assert not {long, "x"} & memo.keys()
    assert repr(memo) == f"Memo({len(memo)} entries)"
