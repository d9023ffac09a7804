"""The page in headless Chromium. After every test, it has logged nothing and has asked for nothing but itself."""

import pytest
from browser_support import chromium, requests, set_scheme
from page_support import MARKUP, NAME, SINGULAR_WITH_MARKUP, WITH_MARKUP, acceptance, chain, page_of
from reduction_support import DATA, saved
from selenium.webdriver import ActionChains, Keys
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

    def arrives_at(self, selector):
        """The element there, once it has the focus and is in view."""
        script = """const at = document.activeElement, {top, bottom} = at.getBoundingClientRect();
            return at.matches(arguments[0]) && top < innerHeight && bottom > 0 && at"""
        return WebDriverWait(self.driver, 30, 0.05).until(lambda _: self.run(script, selector))


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    need("chromium", "chromedriver")
    with chromium(tmp_path_factory.mktemp("profile")) as found:
        yield found


@pytest.fixture
def tab(driver, tmp_path):
    driver.get("about:blank")
    requests(driver)
    driver.get_log("browser")
    yield (found := Tab(driver, tmp_path))
    assert driver.get_log("browser") == []
    assert {address.partition("#")[0] for address in requests(driver)} - {"data:,"} == found.opened


def test_a_request_and_an_error_would_be_seen(driver, tmp_path):
    page = saved(tmp_path, "<img src='missing.png'><script>undeclared()</script>", "page.html")
    driver.get(page.as_uri())
    assert (tmp_path / "missing.png").as_uri() in requests(driver)
    assert any("undeclared" in entry["message"] for entry in driver.get_log("browser"))


def test_links_lead_from_an_equation_to_its_written_form_and_back(tab):
    tab.open(acceptance("DeadTimeInverse"))
    assert tab.texts("#e3 .chip") == ["shifted 0.5 s", "differentiated once"]
    assert tab.texts("#e4 .chip") == []
    tab.click("#e3", tab.texts("#e3 .passage > a")[1])
    assert "source = 3, shift = tau, order = 1" in tab.arrives_at(".line").text
    tab.click(".line.target", "(3)")
    tab.arrives_at("#e3")
    tab.click("#e3", "r")
    assert "Filtered reference" in tab.arrives_at("#v1").text
    tab.driver.back()
    tab.arrives_at("#e3")


def test_an_added_variable_leads_to_its_declaration(tab):
    tab.open(acceptance("DeadTimeInverse"))
    tab.run("arguments[0].click()", tab.one("#e3 .passage code a"))
    tab.arrives_at(".line")
    assert "Real 'ahead(y)'" in tab.one(".line.target").text


def test_search_by_keyboard(tab):
    tab.open(acceptance("DeadTimeInverse"))
    tab.press("/", "DELAY(u der(z")
    assert tab.texts("#equations tbody th") == ["(4)"]
    assert set(tab.texts("#equations td:nth-child(2) mark")) == {"der(", "z", "delay(", "u"}
    tab.press(Keys.ESCAPE, "sought")
    assert tab.texts("#found") == ["Found: 1 variable, 1 line."]
    assert tab.texts("#variables tbody th code") == ["u"]
    tab.press(Keys.ENTER)
    tab.arrives_at("#variables")
    tab.press("/", "absent")
    assert tab.texts("#found") == ["Nothing is found."]
    tab.press(Keys.ESCAPE)
    assert len(tab.texts("#equations tbody tr")) == 4


def test_stepping_through_the_papers_second_example(tab):
    """Its figures have F3 exposed, two connections, and then x1'' after F2 is differentiated."""
    tab.open(acceptance("TwoConnections"), method="paper")
    for _ in range(3):
        tab.click("#graphs", "Next")
    assert tab.texts("#graphs .graph .exposed") == ["F3"]
    assert len(tab.texts("#graphs .graph .edge.matched")) == 2
    connections = []
    for number in (1, 2):
        tab.press(Keys.ARROW_RIGHT)
        assert f"Connection {number}" in tab.one("figcaption").text
        connections.append(
            {line.get_attribute("outerHTML") for line in tab.driver.find_elements("css selector", ".graph .connection")}
        )
    assert [len(edges) for edges in connections] == [4, 4]
    assert len(connections[0] & connections[1]) == 3
    tab.click("#graphs", "Last")
    assert tab.texts("#graphs .graph .exposed") == []
    assert len(tab.texts("#graphs .graph .edge.matched")) == 4
    tab.press(Keys.ARROW_LEFT)
    assert len(tab.texts("#graphs .graph .edge.matched")) == 3


def test_the_matrix_by_keyboard(tab):
    tab.open(acceptance("DeadTimeInverse"), "#cell4")
    tab.arrives_at(".window")
    assert "der(z) is matched" in tab.one("#cell").text
    tab.press(Keys.ARROW_LEFT)
    assert "delay(u, tau) is past, 0.5 s behind" in tab.one("#cell").text
    tab.press(Keys.ARROW_UP)
    assert "delay(u, tau) is matched" in tab.one("#cell").text
    tab.press(Keys.ENTER)
    tab.arrives_at("#e2")


def test_kinds_of_occurrence_differ_in_shape(tab):
    tab.open(acceptance("DeadTimeInverse"))
    shapes = tab.run("""return ["matched", "newest", "known", "past"].map(kind => {
        const shape = document.querySelector(`#matrix .legend .${kind}`);
        return `${shape.tagName} ${getComputedStyle(shape).fill === "none"}`})""")
    assert len(set(shapes)) == 4


def test_the_time_line_is_to_scale(tab):
    tab.open(chain(3))
    marks = "return [...document.querySelectorAll('.chart .diamond')].map(each => each.style.left)"
    assert tab.run(marks) == ["100%", "50%", "0%"]
    assert tab.texts("#timeline .chart")[1].count("from −") == 2  # noqa: RUF001


@pytest.mark.parametrize("model", [WITH_MARKUP, SINGULAR_WITH_MARKUP], ids=["ok", "singular"])
@pytest.mark.parametrize("method", ["offsets", "paper"])
def test_markup_stays_text(tab, model, method):
    tab.open(model, method=method)
    assert "<b>M</title>" in tab.driver.title
    assert tab.texts(".ddae-description") == [MARKUP]
    for where in ("#e2", "#v1", "#v2"):
        assert MARKUP in tab.texts(where)[0]
    for where in (".ddae-diagnostic", "#equations", "#matrix", "#graphs", "#variables")[model == WITH_MARKUP :]:
        assert NAME in tab.texts(where)[0]
    tab.press("/", "<script>window")
    assert "<script>window" in tab.texts("#equations mark")
    assert tab.run("return [window.ran, document.querySelectorAll('b, img').length, document.scripts.length]") == [
        None,
        0,
        2,
    ]


@pytest.mark.parametrize(
    ("name", "faulty"),
    [("Advanced", 3), ("Singular", 3), ("StartLoop", 1)],
)
def test_a_refusal_leads_to_its_equations(tab, name, faulty):
    tab.open(acceptance(name))
    assert len(tab.texts("#equations .chip.fault")) == faulty
    tab.click(".ddae-diagnostic.ddae-error", "(1)")
    tab.arrives_at("#e1")


def test_a_large_model_is_in_the_document_a_part_at_a_time(tab):
    tab.open(chain(600), "#e555")
    assert "shifted 45 s" in tab.arrives_at("#e555").text
    assert tab.run("return document.querySelectorAll('*').length") < 4000
    tab.press("/", "stage 599")
    assert tab.texts("#variables tbody th code") == ["x599"]
    tab.click("#variables", "(600)")  # which the search hides
    tab.arrives_at("#e600")
    tab.click("#e600", "block 1")
    tab.arrives_at(".window")
    assert "x599 is matched" in tab.one("#cell").text


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_contrast_of_all_text(tab, scheme):
    """At least 4.5 to 1, by the formula of WCAG 2."""
    set_scheme(tab.driver, scheme)
    script = """
        const parts = colour => colour.match(/[\\d.]+/g).map(Number);
        const over = ([r, g, b, a = 1], below) => [r, g, b].map((c, k) => a * c + (1 - a) * below[k]);
        const behind = at =>
            at ? over(parts(getComputedStyle(at).backgroundColor), behind(at.parentElement)) : [0, 0, 0];
        const hasText = at => [...at.childNodes].some(node => node.nodeType === 3 && node.data.trim());
        return [...document.querySelectorAll("body :not(script, [aria-disabled=true])")].filter(hasText).map(at => {
            const style = getComputedStyle(at), ink = parts(at.ownerSVGElement ? style.fill : style.color);
            return [over([...ink, style.opacity], behind(at)), behind(at)];
        })"""

    def luminance(colour):
        linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in (each / 255 for each in colour)]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    for model in (acceptance("Advanced"), DATA / "omc" / "component_models" / "PlantInverse.bmo"):
        tab.open(model)
        pairs = [[luminance(colour) + 0.05 for colour in pair] for pair in tab.run(script)]
        assert min(max(pair) / min(pair) for pair in pairs) >= 4.5
        assert (pairs[0][0] > pairs[0][1]) == (scheme == "dark")


@pytest.mark.parametrize("model", ["model Empty end Empty;", "model Idle Real x; end Idle;"])
def test_a_model_with_no_equation(tab, model):
    tab.open(model)
    assert tab.texts("#equations .empty") == ["No equations are found."]
