"""Debian's Chromium at a town's pages."""

import os
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe

from noroshi.appliance.setting_up import welcome_link

PASSWORD = "correct horse battery"
DESK, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
WCAG = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"]


class Visitors:
    """Each has a browser of their own. Whatever a page complains of fails the test."""

    def __init__(self, browser, town):
        self.browser, self.town, self.complaints, self.contexts = browser, town, [], []

    def stranger(self, site, path, viewport=DESK, **options):
        url = self.town.sites[site].client.url
        self.contexts.append(
            context := self.browser.new_context(base_url=url, viewport=viewport, **options)
        )
        page = context.new_page()
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("dialog", lambda dialog: self.complaints.append(dialog.message))
        page.on(
            "console",
            lambda said: "Content Security" in said.text and self.complaints.append(said.text),
        )
        page.on(
            "request",
            lambda asked: asked.url.startswith((url, "data:")) or self.complaints.append(asked.url),
        )
        page.goto(path)
        return page

    def member(self, site, name, role):
        page = self.stranger(site, welcome_link(self.town.sites[site].settings, name, role))
        page.get_by_label("新しいパスワード").fill(PASSWORD)
        page.get_by_label("もう一度").fill(PASSWORD)
        page.get_by_role("button").click()
        page.get_by_role("link", name=name).wait_for()
        return page


def look_over(page, name, *sizes):
    """No markup got through, nothing is too wide, and axe finds nothing against WCAG 2.2 AA."""
    before = page.viewport_size
    assert page.locator("[onerror], b.evil").count() == 0
    for size in sizes or (DESK, PHONE):
        page.set_viewport_size(size)
        if folder := os.environ.get("NOROSHI_SCREENSHOTS"):
            page.wait_for_timeout(200)
            page.screenshot(path=Path(folder, f"{name}-{size['width']}.png"), full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
    found = Axe().run(page, options={"runOnly": WCAG, "resultTypes": ["violations"]})
    assert not found.violations_count, f"{name}: {found.generate_report()}"
    page.set_viewport_size(before)
