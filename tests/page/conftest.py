"""A tab of headless Chromium. After every test, it has logged nothing and has asked for nothing but its page."""

import pytest
from browser_support import chromium, requests, set_width
from page_support import page_of
from reduction_support import saved
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait
from tool_support import need


class Tab:
    def __init__(self, driver, folder):
        self.driver = driver
        self.folder = folder
        self.opened = set()

    def open(self, model, fragment="", **options):
        path = saved(self.folder, model) if isinstance(model, str) else model
        self.opened.add(address := page_of(path, self.folder, **options).as_uri())
        self.driver.get(address + fragment)

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)", selector)

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def click(self, within, text):
        path = f".//*[self::a or self::button][normalize-space() = '{text}']"
        element = self.one(within).find_element("xpath", path)
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        element.click()

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def until(self, script, *arguments):
        return WebDriverWait(self.driver, 30, 0.02).until(lambda _: self.run(script, *arguments))

    def top_of(self, selector):
        return self.run("return document.querySelector(arguments[0]).getBoundingClientRect().top", selector)

    def arrives_at(self, selector):
        """The element there, once it has the focus and is in view."""
        script = """const at = document.activeElement, {top, bottom} = at.getBoundingClientRect();
            return at.matches(arguments[0]) && top < innerHeight && bottom > 0 && at"""
        return self.until(script, selector)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    need("chromium", "chromedriver")
    with chromium(tmp_path_factory.mktemp("profile")) as found:
        yield found


@pytest.fixture
def tab(driver, tmp_path):
    driver.get("about:blank")
    set_width(driver, 1280)
    requests(driver)
    driver.get_log("browser")
    yield (found := Tab(driver, tmp_path))
    assert driver.get_log("browser") == []
    assert {address.partition("#")[0] for address in requests(driver)} - {"data:,"} == found.opened
