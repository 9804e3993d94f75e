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
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from engine.simulate.example import annotations_of
from engine.simulate.night import Traits, simulate_night
from tests.browser.visitor import Visitor
from tests.processes import dashboard_of
from tests.support import clinic_table, oximetry, write_edf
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
    files: list[Path]  # that can be dropped on the card
    deleted: list[str] = field(default_factory=list)
    boxes: dict[Visitor, list[Path]] = field(default_factory=dict)
    described: set[tuple[Visitor, str]] = field(default_factory=set)  # the tab, and the stem of the person's file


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


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two patients' export.csv, two nights with scorings, and a scoring that would fit any only night by its name."""
    folder = tmp_path_factory.mktemp("files")
    nights = [simulate_night(Traits(seed=seed, sleep_minutes=250, ahi=12 + 9 * seed)) for seed in range(4)]
    for name, night in zip("ab", nights[:2], strict=True):
        (folder / name).mkdir()
        spo2 = night.recording.channels["spo2"].samples
        times = pd.date_range("2024-03-01 23:00", periods=len(spo2), freq="s")
        pd.DataFrame({"Time": times, "SpO2": spo2}).to_csv(folder / name / "export.csv", index=False)
    for name, scoring, night in (("P1-PSG", "P1-events", nights[2]), ("monday", "scoring", nights[3])):
        write_edf(folder / f"{name}.edf", oximetry(night))
        pd.DataFrame(annotations_of(night.scoring)).to_csv(folder / f"{scoring}.csv", index=False)
    return sorted(folder.rglob("*.*"))


def box_of(play, tab):
    """The files in the card's drop box, which a reload or another page empties."""
    if not tab.page.get_by_test_id("stFileChip").count():
        play.boxes[tab] = []
    return play.boxes[tab]


def table_of(tab):
    """For each night on the card's page: its scorings, whose it is, and whether it is on PAP."""
    rows = tab.page.locator(".st-key-card-pairing .stHorizontalBlock:has(.stCheckbox)")
    return rows.evaluate_all("""rows => rows.map(row => [
        [...row.querySelectorAll('[data-tag]')].map(tag => tag.ariaLabel),
        row.querySelector('[aria-label^="Person of"]')?.value,
        row.querySelector('[type=checkbox]').checked,
    ])""")


def field_of(tab, label):
    return tab.page.locator(f'input[aria-label$="{label}"]')


def accounts_for(tab, box):
    """Waits until each file of the box stands once in the table, or under it as not used."""
    tab.page.wait_for_function(
        r"""names => {
            const shown = document.querySelector('.st-key-card-pairing')?.innerText.match(/\S+\.(edf|csv)/g) ?? []
            return String(shown.sort()) == String(names.sort())
        }""",
        arg=[file.name for file in box],
    )
    tab.waits()


def toggle_pap(tab, row):
    tab.page.locator(".st-key-card-pairing").get_by_text("On PAP", exact=True).nth(row).click()
    tab.waits()


def toggle_scoring(tab, row, name):
    if name in table_of(tab)[row][0]:
        tab.page.locator(".stMultiSelect").nth(row).get_by_role("button", name=f"Remove {name}").click()
    else:
        tab.picks(f"Scoring of night {row + 1}", name)
        tab.page.keyboard.press("Escape")
    tab.waits()


def drop(play):
    go_to(play.tab, "Risk card")
    box = box_of(play, play.tab)
    if new := [file for file in play.chance.sample(play.files, len(play.files)) if file not in box][:3]:
        play.tab.uploads(*new)
        box += new
        accounts_for(play.tab, box)


def with_nights(play, least=1):
    """Returns the table."""
    while len(table_of(play.tab)) < least:
        drop(play)
    return table_of(play.tab)


def remove(play):
    with_nights(play)
    box = box_of(play, play.tab)
    place = play.chance.randrange(len(box))
    name = box.pop(place).name
    play.tab.removes(name, [file.name for file in box[:place]].count(name))
    accounts_for(play.tab, box)


def describe_the_person(play):
    with_nights(play)
    titles = [entry.input_value() for entry in field_of(play.tab, "Card of").all()]
    whose = titles[0] if titles else play.tab.page.locator(".st-key-card-pairing").inner_text()
    play.described |= {(play.tab, stem) for stem in re.findall(r"([\w-]+)\.(?:edf|csv)", whose)}
    play.tab.types("Age (years)", str(play.chance.randrange(40, 80)))
    play.tab.picks("Sex", "female" if field_of(play.tab, "Sex").input_value() == "male" else "male")


def correct_the_table(play):
    row = play.chance.randrange(len(with_nights(play)))
    if scorings := [file.name for file in box_of(play, play.tab) if file.name in ("P1-events.csv", "scoring.csv")]:
        toggle_scoring(play.tab, row, play.chance.choice(scorings))
    toggle_pap(play.tab, play.chance.randrange(len(table_of(play.tab))))


def say_whose_night_it_is(play):
    people = [person for _, person, _ in with_nights(play, 2)]
    row = play.chance.randrange(len(people))
    others = sorted(set(people) - {people[row]}) or ["Someone else"]
    play.tab.picks(f"Person of night {row + 1}", play.chance.choice(others))


def change_the_reference(play):
    """This is in the address, so Back then stays on the card's page."""
    with_nights(play)
    play.tab.picks("Outcome", "MACE" if in_address(play.tab, "outcome") == "stroke" else "Stroke", where="stSidebar")


def enter_the_same(tab, fresh, described):
    for row, (scorings, person, on_pap) in enumerate(table_of(tab)):
        own_scorings, own_person, _ = table_of(fresh)[row]
        for name in sorted(set(scorings) ^ set(own_scorings)):
            toggle_scoring(fresh, row, name)
        if person != own_person:  # no header names a patient, so each night starts as another person's
            fresh.picks(f"Person of night {row + 1}", person)
        if on_pap:
            toggle_pap(fresh, row)
    for chooser in field_of(tab, "Card of").all() if described else []:
        shown = chooser.input_value()  # the worklist also rests on what was entered on the cards that are not open
        chooser.click()
        chooser.press("ArrowDown")  # a click alone opens no list in a field that has the focus already
        expect(tab.page.get_by_role("option").first).to_be_visible()
        titles = tab.page.get_by_role("option").all_inner_texts()
        tab.page.keyboard.press("Escape")
        chooser.blur()
        others = [title for title in titles if title != shown and any(word in title for word in (*described, "more"))]
        for title in others:
            tab.picks("Card of", title)
            copy_the_open_card(tab, fresh)
        if others:
            tab.picks("Card of", shown)
    copy_the_open_card(tab, fresh)


def copy_the_open_card(tab, fresh):
    for label, enters in (("Card of", fresh.picks), ("Sex", fresh.picks), ("Age (years)", fresh.types)):
        for entry in field_of(tab, label).all():
            if entry.input_value() != field_of(fresh, label).input_value():
                enters(label, entry.input_value())


def back(play):
    if play.tab.page.evaluate("navigation.canGoBack"):
        play.tab.page.go_back()


def reload(play):
    play.tab.page.reload()


STEPS = [
    sort_and_tick, search, change_the_filter, edit_the_question, delete_and_download, delete_and_return,
    back, back, reload,
]  # fmt: skip


CARD_STEPS = [
    drop, remove, remove, describe_the_person, describe_the_person, correct_the_table, say_whose_night_it_is,
    change_the_reference, back, reload,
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
    if page_of(tab) == "risk_card" and (box := box_of(play, tab)):
        play.fresh.uploads(*box)
        for visitor in (tab, play.fresh):
            accounts_for(visitor, box)
        enter_the_same(tab, play.fresh, [stem for own, stem in play.described if own is tab])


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
@pytest.mark.parametrize(("first_step", "steps"), [(tick_a_row, STEPS), (drop, CARD_STEPS)], ids=["cohort", "card"])
def test_any_order_of_steps_ends_as_a_fresh_visit_does(first_step, steps, seed, files, visit, db, tmp_path):
    table = clinic_table(900)
    table.to_csv(tmp_path / "table.csv", index=False)
    import_table(db, tmp_path / "table.csv")
    chance = random.Random(seed)
    with dashboard_of("--db", db) as url:
        first = visit(f"{url}/subjects")
        first.arrives()
        play = Play(first, first.new_tab(), first.new_tab(), chance, table["subject_id"].tolist(), files)
        for step in [first_step, *chance.sample(steps, len(steps))]:
            if chance.random() < 0.3:
                play.tab, play.other = play.other, play.tab
            print(f"Tab {1 if play.tab is first else 2}: {step.__name__}, from {play.tab.page.url}")
            step(play)
            check(play, play.tab)
