"""What a person does in the dashboard."""

from playwright.sync_api import expect

from apnearisk.widgets.navigation import MENUS

ROW_PIXELS = 35


class Visitor:
    def __init__(self, page):
        self.page = page

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()
        self.waits()

    def waits(self):
        """Until the script has ended and the browser has drawn it: each kind of element is fetched on first use."""
        self.page.wait_for_timeout(250)
        self.page.wait_for_selector('[data-test-script-state="notRunning"]')
        expect(self.page.locator(".stSkeleton")).to_have_count(0)
        expect(self.page.get_by_test_id("stException")).to_have_count(0)
        assert "fault in apnearisk" not in self.text

    def arrives(self):
        """At any page, which has just been asked for."""
        expect(self.page.get_by_role("heading", level=1)).to_be_visible()
        self.waits()

    def new_tab(self):
        tab = Visitor(self.page.context.new_page())
        tab.page.goto(self.page.url)
        tab.arrives()
        return tab

    @property
    def rows(self):
        """The first cell of each row of a list that is in sight, and whether the row is marked."""
        if not self.page.locator(".stDataFrame").count():
            return {}
        rows = self.page.locator(".stDataFrame canvas tbody tr")
        expect(rows.first).to_be_attached()
        self.page.wait_for_timeout(300)  # the list writes this text for screen readers 200 ms after it has drawn
        return dict(
            rows.evaluate_all("rows => rows.map(row => [row.cells[0].textContent, row.ariaSelected == 'true'])")
        )

    def ticks(self, place):
        self._grid.click(position={"x": 16, "y": ROW_PIXELS * (place + 1.5)})
        self.waits()

    def sorts(self):
        """By the list's second column: upwards, then downwards, then not at all."""
        self._grid.click(position={"x": 160, "y": ROW_PIXELS / 2})
        self.waits()

    @property
    def _grid(self):
        return self.page.locator(".stDataFrame .dvn-scroller").first

    @property
    def text(self):
        return self.page.locator("body").inner_text()

    def clicks(self, text):
        self.page.get_by_text(text, exact=True).filter(visible=True).first.click()
        self.waits()

    def opens(self, name):
        for menu in (menu for menu, pages in MENUS.items() if name in pages):
            self.page.get_by_role("button", name=menu).first.click()
        self.page.get_by_role("link", name=name, exact=True).click()
        expect(self.page.get_by_role("heading", name=name, exact=True)).to_be_visible()
        self.waits()

    def picks(self, label, option, *, where="stMain"):
        box = self.page.get_by_test_id(where).get_by_role("combobox", name=label)
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option, exact=True).click()
        box.blur()
        self.waits()

    def types(self, label, text):
        self.page.get_by_label(label, exact=True).fill(text)
        self.page.keyboard.press("Enter")
        self.waits()

    def uploads(self, *paths):
        self.page.locator("input[type=file]").first.set_input_files(paths)

    def removes(self, name, which=0):
        self.page.get_by_test_id("stFileUploader").get_by_role("button", name=f"Remove {name}", exact=True).nth(
            which
        ).click()
        self.waits()

    def downloads(self, text):
        with self.page.expect_download() as started:
            self.page.get_by_text(text, exact=True).filter(visible=True).first.click()
        return started.value.path().read_bytes()
