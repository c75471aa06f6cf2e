import pytest

from extremax import fno, surrogates


@pytest.mark.parametrize("name", sorted(set(fno.__all__) - {"resample"}))
def test_a_name_released_from_fno_is_the_same_object(name):
    assert getattr(fno, name) is getattr(surrogates, name)


def test_fno_forwards_nothing_else():
    with pytest.raises(AttributeError, match=r"extremax\.fno"):
        _ = fno.no_such_name
