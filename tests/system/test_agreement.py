from benchmarks import agreement
from eki_replication.evidence import published


def test_the_setup_as_printed_gives_none_of_the_authors_curves():
    """The first 100 iterations alone have more misses than a whole curve is allowed."""
    found = agreement.rerun(0, "text", most=100)
    assert len(found) == 8
    for match in found:
        allowed = (1 - published.REQUIRED) * match.theirs.sizes["iteration"]
        assert match.verdict == "does not agree" and 100 * (1 - match.share) > allowed + 1
