import pytest

from ci import summary

PASS = '<testcase classname="a" name="b"/>'
FAIL = '<testcase classname="a" name="b"><failure message="why"/></testcase>'
CRASH = '<testcase name="b"><error message="exited with error code 139"/></testcase>'
SKIP = '<testcase classname="a" name="b"><skipped message="set EXTREMAX_SHARED"/></testcase>'


@pytest.mark.parametrize(
    ("cases", "failed_steps", "shared", "line", "status"),
    [
        ([PASS, PASS], 0, "", "2 passed, 0 failed", 0),
        ([PASS, FAIL, CRASH], 1, "", "1 passed, 2 failed", 1),
        ([PASS], 1, "", "1 passed, 1 failed", 1),
        ([PASS, SKIP], 0, "", "1 passed, 0 failed, 1 skipped", 0),
        ([PASS, SKIP], 0, "folder", "1 passed, 1 failed", 1),
        ([], 0, "", "0 passed, 0 failed", 1),
    ],
)
def test_the_closing_line(tmp_path, monkeypatch, capsys, cases, failed_steps, shared, line, status):
    monkeypatch.setenv("EXTREMAX_SHARED", shared)
    for shard, case in enumerate(cases):
        (tmp_path / str(shard)).mkdir()
        (tmp_path / str(shard) / "test.xml").write_text(f"<testsuite>{case}</testsuite>")
    assert summary.main(failed_steps, [tmp_path]) == status
    assert capsys.readouterr().out.splitlines()[-1] == line
