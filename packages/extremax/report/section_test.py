from extremax.report.page import Line, Picture, Report, Table
from extremax.report.section import Section, join


def test_parts_keep_their_order_and_the_later_key_counts():
    first, second, table = Picture("1", "", b""), Picture("2", "", b""), Table("", "", [], [])
    early = Section(["a"], ["doubt"], {"x": 1, "y": 1}, checkpoints={"controller": "usual"})
    late = Section(figures={"y": 2}, verdict=[Line("", "")], checkpoints={"controller": "own"})
    whole = join(first, early, None, "b", table, second, late)
    assert (whole.figures, whole.checkpoints) == ({"x": 1, "y": 2}, {"controller": "own"})
    expected = Report("", ["a", "b"], ["doubt"], [first, second], [table], verdict=[Line("", "")])
    assert whole.added_to(Report("", [])) == expected
