"""The Overview's small charts, and the filters that they set on every page."""

import re
from html import unescape
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

import apnearisk
from apnearisk.widgets.navigation import MENUS
from apnearisk.wording import full_label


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


def test_own_variables_go_from_the_form_to_a_copied_link(visit, dashboard, demo_db):
    """Among obese patients, does being high in either marker go with more strokes or infarctions?"""
    visitor = visit(dashboard)
    visitor.arrives()
    visitor.clicks("Combine or define…")
    visitor.picks("First marker or column", "BMI", where="stDialog")
    visitor.picks("is", "at least…", where="stDialog")
    visitor.types("Value", "30")
    visitor.types("Name", "Obese")
    cohort = apnearisk.load_cohort(demo_db, "demo-clinic")
    [obese] = [step for step in cohort.flow(eligible=True, where="bmi>=30").steps if step["key"] == "bmi>=30"]
    visitor.sees(f"Yes: {obese['remaining']:,} · Unknown: {obese['unknown']:,}")
    visitor.clicks("Keep only those with yes")

    visitor.clicks("Combine or define…")
    visitor.picks("First marker or column", "Pulse response (ΔHRoxi)", where="stDialog")
    visitor.picks("Second, if any", full_label("hb_oxi"), where="stDialog")
    visitor.clicks("Use as the biomarker")

    visitor.clicks("Combine or define…")
    for choice in ("Combined outcome", "Stroke", "Coronary disease"):
        visitor.clicks(choice)
    visitor.clicks("Use as the outcome")

    either = " or ".join(f"{key} > quantile({key}, 0.75)" for key in ("delta_hr_oxi", "hb_oxi"))
    define = {"x": either, "y": "first_of(stroke, cad)"}
    fit = cohort.cox(eligible=True, where="bmi>=30", define=define, biomarker="x", outcome="y")
    ratio = "{hr:.2f} ({ci_low:.2f}–{ci_high:.2f})".format(**fit.terms["yes"])
    visitor.sees(ratio)
    colleague = visit(visitor.page.url)
    colleague.sees(ratio)
    colleague.sees("Stroke or coronary disease: first_of(stroke, cad).")
    assert "obese=bmi >= 30" in unescape(colleague.downloads("SVG").decode())
    colleague.opens("Survival")
    colleague.sees(ratio)
    assert "--define 'obese=bmi >= 30'" in colleague.page.locator("body").text_content()
    colleague.picks("Reference group", "Yes", where="stSidebar")
    colleague.sees(f"{1 / fit.terms['yes']['hr']:.2f} (")
