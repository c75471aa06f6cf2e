"""Count the tests in JUnit reports: `summary.py FAILED_STEPS FOLDER...`."""

import collections
import os
import sys
from pathlib import Path
from xml.etree import ElementTree


def outcome(case: ElementTree.Element) -> tuple[str, str]:
    """Whether a test passed, failed or was skipped, and the first line of the reason."""
    for tag, verdict in (("failure", "failed"), ("error", "failed"), ("skipped", "skipped")):
        if (element := case.find(tag)) is not None:
            reason = element.get("message", "").partition("\n")[0]
            # Where the reference files are at hand, no test may go without them.
            if "EXTREMAX_SHARED" in reason and os.environ.get("EXTREMAX_SHARED"):
                return "failed", reason
            if "EXTREMAX_SLOW" in reason:
                return "failed", reason
            return verdict, reason
    return "passed", ""


def main(failed_steps: int, folders: list[Path]) -> int:
    counts = collections.Counter()
    for report in sorted(report for folder in folders for report in folder.rglob("test.xml")):
        for case in ElementTree.parse(report).iter("testcase"):
            verdict, reason = outcome(case)
            counts[verdict] += 1
            if verdict != "passed":
                print(f"{verdict.upper()} {case.get('classname')}::{case.get('name')}: {reason}")
    # A step that broke before any test could report still counts.
    failed = max(counts["failed"], failed_steps)
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {failed} failed{skipped}")
    return 1 if failed or not counts["passed"] else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), [Path(folder) for folder in sys.argv[2:]]))
