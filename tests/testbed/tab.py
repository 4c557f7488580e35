"""One person's browser on the console's pages. Each state that it reaches is checked for accessibility."""

import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from testbed.chromium import NARROW, WIDE, log_in
from testbed.site import PASSWORD
from testbed.wait import eventually

expect.set_options(timeout=30_000)
_AXE = Axe()
# Pages that are made of the same parts have the same findings.
_PARTS = """() => [...new Set([...document.querySelectorAll('main *, details[open]')]
    .map((e) => `${e.parentNode.tagName}>${e.tagName}.${e.className}`))].sort().join()"""
_CELLS = """(rows) => rows.map((row) =>
    [...row.querySelectorAll(':scope > :not(.tick)')].map((cell) => cell.innerText))"""
_checked = set()


class Tab:
    def __init__(self, context, url):
        self.context, self.url, self.errors = context, url, []
        self.page = context.new_page()
        self.page.set_default_timeout(60_000)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.errors.append(dialog.message), dialog.dismiss()))
        self.page.on("console", lambda said: "Security Policy" in said.text and self.errors.append(said.text))

    def log_in(self, username, password=PASSWORD, path="/access"):
        self.page.goto(self.url + path)
        log_in(self.page, username, password)
        self.check()
        return self

    def go(self, path, status=200):
        return self._arrived(self.page.goto(self.url + path), status)

    def press(self, name, status=200, role="button"):
        """One that leads to another page."""
        with self.page.expect_navigation() as navigation:
            self.find(name, role).click()
        return self._arrived(navigation.value, status)

    def follow(self, name, status=200):
        return self.press(name, status, "link")

    def save(self, name="Save"):
        """Through the preview."""
        return self.press(name).press("Confirm")

    def download(self, role="button"):
        with self.page.expect_download() as download:
            self.find("Download as YAML", role).click()
        return download.value.path().read_text()

    def find(self, name, role="button"):
        return self.page.get_by_role(role, name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def fill(self, values):
        """By label: a boolean ticks, a list picks, and a tuple chooses an option."""
        for label, value in values.items():
            if isinstance(value, bool):
                self.field(label).set_checked(value)
            elif isinstance(value, tuple):
                self.find(label, "combobox").select_option(value[0])
            elif isinstance(value, list):
                for item in value:
                    self.field(label).fill(item)
                    self.field(label).press("Enter")
            else:
                self.field(label).fill(value)
        return self

    def offers(self, *values):
        """Waits for the suggestions to be just these. An earlier keystroke's may be there first."""
        options = self.page.locator("datalist option")
        eventually(lambda: options.evaluate_all("(all) => all.map((one) => one.value)") == list(values))

    def select(self, *names):
        return self.fill({f"Select {name}": True for name in names})

    def add_rule(self, noun, level, *texts):
        self.find(f"Add a {noun}").click()
        row = self.page.get_by_role("group", name=noun, exact=True).last
        for number, text in enumerate(texts):
            row.locator("input").nth(number).fill(text)
        row.locator("select").select_option(level)
        return row

    @property
    def text(self):
        return " ".join(self.page.locator("main").inner_text().split())

    def rows(self, table):
        """The text of each cell, but for those that select."""
        region = self.page.get_by_role("region", name=table, exact=True)
        rows = region.locator("tbody tr").evaluate_all(_CELLS)
        return [[" ".join(cell.split()) for cell in row] for row in rows]

    def names(self, table):
        return [row[0] for row in self.rows(table)]

    def post(self, path, form, token=True, **options):
        """As our own page would, but with any fields."""
        csrf = {"csrf": self.page.locator("[name=csrf]").first.input_value()} if token else {}
        return self.context.request.post(self.url + path, form=csrf | form, max_redirects=0, **options)

    def check(self):
        assert self.errors == []
        if not self.page.url.startswith(self.url) or (parts := self.page.evaluate(_PARTS)) in _checked:
            return
        _checked.add(parts)
        self.page.evaluate(_AXE.axe_script)
        for viewport, scheme in ((NARROW, "dark"), (WIDE, "light")):
            self.page.set_viewport_size(viewport)
            self.page.emulate_media(color_scheme=scheme)
            found = self.page.evaluate(
                "axe.run({resultTypes: ['violations']}).then((result) => result.violations)"
            )
            assert [(v["id"], v["nodes"][0]["html"]) for v in found] == [], (self.page.url, scheme)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= viewport["width"], (
                self.page.url
            )

    def _arrived(self, response, status):
        assert response.status == status, re.sub(r"\s+", " ", self.page.locator("body").inner_text())
        self.check()
        return self
