"""The page, in a real browser."""

import pytest
from playwright.sync_api import expect, sync_playwright


@pytest.fixture
def page(tool, town):
    town.build()  # before Playwright takes this thread's event loop
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"))
        expect.set_options(timeout=30_000)
        yield browser.new_page(viewport={"width": 1920, "height": 1080})
        browser.close()


def test_the_page_follows_alerts_live_and_admits_a_lost_server(town, page):
    page.goto(town.sites["shelter"].client.url + "/signage")
    expect(page.get_by_text("現在、お知らせはありません")).to_be_visible()

    town.send("長い文。" * 400, valid_for_s=15)
    expect(page.locator("#page")).to_contain_text("1 / ")
    markup = '<img src=x onerror="document.title=1">避難'
    town.send(markup, category="EvacuationOrder", level=4)
    expect(page.get_by_text(markup)).to_be_visible()
    assert page.locator("img").count() == 0
    expect(page.locator("article:visible h1")).to_have_css("background-color", "rgb(170, 0, 170)")

    town.sites["shelter"].stop()
    assert town.sites["shelter"].process.returncode == 0
    expect(page.get_by_role("alert")).to_be_visible()
    expect(page.locator("article")).to_have_count(1)
    town.start("shelter")
    expect(page.get_by_role("alert")).to_be_hidden()
