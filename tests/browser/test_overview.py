"""The Overview's small charts, and the filters that they set on every page."""

import re
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

import apnearisk
from apnearisk.widgets.navigation import MENUS


def conditions(visitor):
    return parse_qs(urlsplit(visitor.page.url).query).get("where", [])


def tile(visitor, title):
    return visitor.page.get_by_role("region", name=title, exact=True)


def shows_the_model_of(visitor, db, where):
    """The head count, the sentence and the forest plot are all those of `cox` with these conditions."""
    fit = apnearisk.load_cohort(db, "demo-clinic").cox(eligible=True, where=where)
    high = fit.terms["high"]
    expect(visitor.page.locator(".ar-count b").first).to_have_text(f"{fit.n:,}")
    expect(visitor.page.locator(".ar-claim")).to_contain_text(f"{high['hr']:.2f} times in the high group")
    visitor.sees(f"{high['hr']:.2f} ({high['ci_low']:.2f}–{high['ci_high']:.2f})")
    assert conditions(visitor) == where
    return fit


def test_a_click_and_a_drag_filter_the_overview_and_every_page(visit, dashboard, demo_db):
    visitor = visit(dashboard)
    shows_the_model_of(visitor, demo_db, [])
    sites = tile(visitor, "Site").inner_text()

    tile(visitor, "Sex").get_by_role("button", name=re.compile("^Male")).click()
    shows_the_model_of(visitor, demo_db, ["sex=male"])
    expect(tile(visitor, "Sex").get_by_role("button", pressed=True)).to_contain_text("Male")
    assert tile(visitor, "Site").inner_text() != sites

    bars = tile(visitor, "Age").locator(".slot")
    tile(visitor, "Age").get_by_title("40 to under 45").hover()
    visitor.page.mouse.down()
    bars.last.hover()
    visitor.page.mouse.up()
    fit = shows_the_model_of(visitor, demo_db, ["sex=male", "age>=40"])

    visitor.opens("Survival")
    visitor.sees("Age ≥ 40")
    visitor.sees(f"{fit.terms['high']['hr']:.2f} ({fit.terms['high']['ci_low']:.2f}")
    visitor.clicks("Sex = male")
    visitor.opens("Overview")
    shows_the_model_of(visitor, demo_db, ["age>=40"])
    tile(visitor, "Age").get_by_role("button", name="Remove the filter on Age").click()
    shows_the_model_of(visitor, demo_db, [])


def test_a_selection_too_small_for_a_model_says_why_and_can_be_widened(visit, dashboard, demo_db):
    visitor = visit(f"{dashboard}/?where=age<30")
    visitor.sees("There is no model of this selection")
    visitor.sees("The median pulse response is")
    visitor.clicks("More charts")
    expect(tile(visitor, "Diabetes")).to_be_visible()
    visitor.clicks("Clear all filters")
    shows_the_model_of(visitor, demo_db, [])


def test_a_page_shows_few_links_its_own_controls_and_one_fold_of_notes(visit, dashboard):
    visitor = visit(f"{dashboard}/survival")
    visitor.sees("How this was computed")
    expect(visitor.page.get_by_text("How this was computed")).to_have_count(1)
    expect(visitor.page.get_by_role("link", name=MENUS["Physiology"][0])).to_be_hidden()
    assert "apnearisk analyze" not in visitor.text
    visitor.clicks("How this was computed")
    visitor.sees("apnearisk analyze cox")
    sidebar = visitor.page.get_by_test_id("stSidebar")
    expect(sidebar).to_contain_text("Biomarker")
    visitor.opens("Data")
    expect(sidebar).not_to_contain_text("Biomarker")
