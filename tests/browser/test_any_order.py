"""A page depends on what can be seen, and never on the order of the clicks that led to it.

Two tabs play every step of STEPS, in an order that a seed decides. After each step, the page and its downloads must
equal those of a fresh visit. APNEARISK_SEEDS=20 plays more orders.
"""

import io
import os
import random
import re
import time
from dataclasses import dataclass, field
from difflib import unified_diff
from urllib.parse import parse_qs, urlsplit

import pytest
from pypdf import PdfReader

from tests.browser.visitor import Visitor
from tests.processes import dashboard_of
from tests.support import clinic_table
from warehouse.importing import import_table

SEEDS = range(int(os.environ.get("APNEARISK_SEEDS", "1")))
DOWNLOADS = ("Download as CSV", "Download the card as PDF", "Cohort as CSV", "CSV")
DRAWING_S = 30  # a busy browser goes on drawing after the script has ended
ABOUT_THE_LAST_STEP = re.compile(r"^\s*(Deleted |Part of the selection does not apply)")  # notices that show once


@dataclass
class Play:
    tab: Visitor  # whose turn it is
    other: Visitor
    fresh: Visitor
    chance: random.Random
    stored: list[str]
    deleted: list[str] = field(default_factory=list)


def page_of(tab):
    return urlsplit(tab.page.url).path.strip("/")


def in_address(tab, name):
    return parse_qs(urlsplit(tab.page.url).query).get(name, [None])[0]


def go_to(tab, name):
    if page_of(tab) != name.lower().replace(" ", "_"):
        tab.opens(name)


def tick_a_row(play):
    go_to(play.tab, "Subjects")
    if in_address(play.tab, "search"):
        play.tab.types("Search by subject", "")
    rows = list(play.tab.rows.items())[:3]
    place = play.chance.choice([place for place, (_, is_marked) in enumerate(rows) if not is_marked])
    play.tab.ticks(place)
    assert in_address(play.tab, "subject") == rows[place][0]


def sort_and_tick(play):
    tick_a_row(play)
    unsorted = list(play.tab.rows)
    play.tab.sorts()
    assert list(play.tab.rows) != unsorted
    check_the_subject(play.tab)
    tick_a_row(play)
    check_the_subject(play.tab)
    back(play)


def search(play):
    """With someone else's card open. Some of those who are stored are not eligible."""
    if not in_address(play.tab, "subject"):
        tick_a_row(play)
    subject = play.chance.choice(play.stored)
    play.tab.types("Search by subject", subject)
    assert in_address(play.tab, "subject") == subject
    assert (subject in play.tab.rows) != ("is stored, but left out" in play.tab.text)


def change_the_filter(play):
    if page_of(play.tab) not in ("subjects", "survival"):
        play.tab.opens("Subjects")
    if in_address(play.tab, "where"):
        play.tab.clicks("Clear all filters")
    else:
        play.tab.clicks("Filters")
        play.tab.picks("Sex", play.chance.choice(["male", "female"]), where="stSidebar")
        play.tab.clicks("Filters")


def edit_the_question(play):
    go_to(play.tab, "Survival")
    play.tab.picks("Outcome", "MACE" if in_address(play.tab, "outcome") == "stroke" else "Stroke", where="stSidebar")


def delete(play):
    """The subject whom the other tab shows."""
    if page_of(play.other) != "survival":
        go_to(play.other, "Subjects")
    subject = in_address(play.other, "subject") or next(iter(play.other.rows), play.stored[0])
    go_to(play.tab, "Data")
    play.tab.clicks("Delete")
    play.tab.types("Subject", subject)
    play.tab.clicks(f"Yes, delete subject {subject} of main")
    play.tab.clicks("Delete for good")
    play.tab.sees(f"Deleted subject {subject}")
    play.stored.remove(subject)
    play.deleted.append(subject)


def delete_and_download(play):
    """From a page that was drawn before the deletion."""
    delete(play)
    label = offered(play.other)[0]
    file = content(play.other, label)
    assert play.deleted[-1] not in file
    check(play, play.other)
    assert file == content(play.fresh, label)


def delete_and_return(play):
    """A tab that comes to the front again catches up without a click."""
    delete(play)
    play.other.page.evaluate("dispatchEvent(new Event('focus'))")  # a browser without windows has no front
    play.tab, play.other = play.other, play.tab


def back(play):
    if play.tab.page.evaluate("navigation.canGoBack"):
        play.tab.page.go_back()


def reload(play):
    play.tab.page.reload()


STEPS = [
    sort_and_tick, search, change_the_filter, edit_the_question, delete_and_download, delete_and_return,
    back, back, reload,
]  # fmt: skip


def offered(tab):
    return [label for label in DOWNLOADS if tab.page.get_by_text(label, exact=True).filter(visible=True).count()]


def content(tab, label):
    file = tab.downloads(label)
    tab.waits()
    if file.startswith(b"%PDF"):
        return "\n".join(page.extract_text() for page in PdfReader(io.BytesIO(file)).pages)
    return file.decode()


def on_screen(tab):
    """Sorted, because a chart that is drawn again keeps its labels in the order in which they came."""
    texts = [tab.page.get_by_test_id(part).inner_text() for part in ("stSidebarUserContent", "stMain")]
    notices = tab.page.get_by_test_id("stAlert").filter(has_text=ABOUT_THE_LAST_STEP).all_inner_texts()
    passing = "\n".join(notices).splitlines()
    lines = [line for line in "\n".join(texts).splitlines() if line.strip() and line not in passing]
    entries = tab.page.locator("input:not([type=file])").evaluate_all(
        "inputs => inputs.map(one => [one.ariaLabel, /checkbox|radio/.test(one.type) ? one.checked : one.value])"
    )
    return sorted([*lines, *(f"{label}: {value}" for label, value in entries)])


def check_the_subject(tab):
    subject = in_address(tab, "subject")
    assert re.findall(r"^Subject (\S+)$", tab.text, re.MULTILINE) == ([subject] if subject else [])
    assert tab.rows == {listed: listed == subject for listed in tab.rows}


def visit_afresh(play, tab):
    """With the same visible inputs: the address, and whatever is entered on the page that no address holds."""
    play.fresh.page.goto(tab.page.url)
    play.fresh.arrives()


def check(play, tab):
    tab.arrives()
    visit_afresh(play, tab)
    deadline = time.monotonic() + DRAWING_S
    while (seen := on_screen(tab)) != (expected := on_screen(play.fresh)) and time.monotonic() < deadline:
        tab.page.wait_for_timeout(200)
    assert seen == expected, "\n".join(unified_diff(expected, seen, "fresh visit", "tab", n=1))
    assert tab.page.url == play.fresh.page.url
    if page_of(tab) == "subjects":
        check_the_subject(tab)
    files = {label: content(tab, label) for label in offered(tab)}
    assert files == {label: content(play.fresh, label) for label in offered(play.fresh)}
    # Both visits share the server's caches, so both could be out of date.
    shown = "\n".join([*(line for line in seen if not line.startswith("Search by")), *tab.rows, *files.values()])
    assert not [subject for subject in play.deleted if subject in shown]
    assert set(re.findall(r"of ([\d,]+) subjects selected", shown)) <= {str(len(play.stored))}


@pytest.mark.parametrize("seed", SEEDS)
def test_any_order_of_steps_ends_as_a_fresh_visit_does(seed, visit, db, tmp_path):
    table = clinic_table(900)
    table.to_csv(tmp_path / "table.csv", index=False)
    import_table(db, tmp_path / "table.csv")
    chance = random.Random(seed)
    with dashboard_of("--db", db) as url:
        first = visit(f"{url}/subjects")
        first.arrives()
        play = Play(first, first.new_tab(), first.new_tab(), chance, table["subject_id"].tolist())
        for step in [tick_a_row, *chance.sample(STEPS, len(STEPS))]:
            if chance.random() < 0.3:
                play.tab, play.other = play.other, play.tab
            print(f"Tab {1 if play.tab is first else 2}: {step.__name__}, from {play.tab.page.url}")
            step(play)
            check(play, play.tab)
