import pytest

from apnearisk.views.data.page_terms import in_page_terms


@pytest.mark.parametrize(
    ("command", "page"),
    [
        (
            "'1' is not a known sex; give --recode sex:1=... with male or female in place of the dots, or nothing for "
            "missing.",
            "'1' is not a known sex; use “Codes” above.",
        ),
        ("say which with --dates day-first or --dates month-first.", "say which with “Dates” above."),
        ("rename it with --map THEIRS=OURS. Then", "rename it with “Read as” above. Then"),
        ('as with --where "visit=first one", or', "as with “Only rows where” above, or"),
        ("give --missing-code 999 for all", "use “Codes for missing” above for all"),
    ],
)
def test_an_option_becomes_its_control(command, page):
    assert in_page_terms(command) == page
