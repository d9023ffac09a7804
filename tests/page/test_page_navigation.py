"""Finding one's way on the page in headless Chromium: Back, the search, the pager and the matrix's window."""

import pytest
from page_support import PLANT_INVERSE, chain
from reduction_support import DATA
from selenium.webdriver import Keys


def jump(tab, section, page):
    field = tab.one(f"{section} .pager input")
    field.send_keys(Keys.CONTROL, "a")
    field.send_keys(str(page), Keys.ENTER)


def test_back_returns_to_the_link_that_was_followed(tab):
    tab.open(PLANT_INVERSE)
    tab.click("#e3", tab.texts("#e3 .passage > a")[0])
    tab.click(".line.target", "(3)")
    tab.arrives_at("#e3")
    tab.run("document.querySelector('#e16 .passage > a').scrollIntoView({block: 'center'})")
    left = tab.top_of("#e16")
    tab.one("#e16 .passage > a").click()
    line = tab.arrives_at(".line").get_attribute("id")
    tab.driver.back()
    tab.arrives_at("#e16")
    assert tab.top_of("#e16") == pytest.approx(left, abs=1)
    tab.driver.forward()
    tab.arrives_at(f"#{line}")


def test_back_and_a_reload_keep_the_search_the_filter_and_the_page(tab):
    def view():
        controls = tab.run("return [document.getElementById('search').value, document.getElementById('only').checked]")
        return controls, tab.texts("#equations tbody th"), tab.texts("#found")

    tab.open(chain(60).replace("\nequation", "\nReal idle = delay(x0, 1);\nequation"))
    tab.press("/", "delay")
    tab.run("document.getElementById('only').click()")
    jump(tab, "#equations", 2)
    left = view()
    assert left[:2] == (["delay", True], [f"({number})" for number in range(27, 52)])
    tab.click("#e30", "x31")  # which the search hides
    tab.arrives_at("#v32")
    tab.click("#variables", "First")
    tab.click("#v1", "(1)")
    tab.arrives_at("#e1")  # which the filter hides
    assert view()[0] == ["", False]
    tab.run("history.go(-2)")
    tab.arrives_at("#e30")
    assert view() == left
    tab.driver.refresh()
    tab.arrives_at("#e30")
    assert view() == left


def test_searching_leaves_the_screen_where_it_is(tab):
    tab.open(PLANT_INVERSE)
    for section, words in (("#stability", "plant"), ("#timeline", "filter"), ("#written", "no such thing")):
        tab.run("scrollBy(0, arguments[0] - 100)", tab.top_of(section))
        tab.run("document.activeElement.blur()")
        tab.press("/")
        assert tab.top_of(section) == pytest.approx(100, abs=1)
        tab.press(words)
        assert tab.top_of(section) == pytest.approx(100, abs=3)


def test_the_search_looks_inside_an_algorithm(tab):
    tab.open(DATA / "omc" / "component_models" / "Modes.bmo")
    tab.press("/", "level")
    assert "algorithm for clipped" in tab.texts("#equations td:nth-child(2) > code")
    assert tab.texts("#equations tbody tr:last-child td:nth-child(2) mark") == ["level"]


def test_exact_names_and_what_the_filter_hides(tab):
    tab.open("""model M Real x, x1, 'a.x', X, v "of x"; equation
        delay(x1, 1) = time; x = time; 'a.x' = time; X = time; v = 2*x; end M;""")
    tab.press("/", "x")
    assert len(tab.texts("#variables tbody tr")) == 5
    tab.click("#found", "Only this name")
    assert tab.one("#search").get_attribute("value") == '"x"'
    assert tab.texts("#variables tbody th code") == ["x"]
    assert tab.texts("#equations tbody th") == ["(2)", "(5)"]
    tab.run("document.getElementById('only').click()")
    assert "The filter hides 2 equations." in tab.one("#found").text
    assert tab.texts("#equations .empty") == ["The filter hides all that is found."]
    tab.click("#found", "Show them")
    assert tab.texts("#equations tbody th") == ["(2)", "(5)"]


def test_in_a_large_model_the_pager_jumps_and_the_matrix_follows_its_diagonal(tab):
    tab.open(chain(600))
    jump(tab, "#equations", 13)
    assert tab.texts("#equations tbody th")[0] == "(301)"
    assert tab.texts("#e301 .reason")[0].startswith("(302) needs x298 298 s ahead")
    assert "goes back to (599)" in tab.texts("#e301 .reason")[0]
    jump(tab, "#equations", 999)
    assert tab.texts("#equations tbody th")[-1] == "(600)"
    tab.click("nav", "Matrix")
    for share in (0.5, 1, 0.2):
        before = tab.texts(".window text")[0]
        tab.run(
            "const pane = arguments[0]; pane.scrollTop = arguments[1] * pane.scrollHeight", tab.one(".window"), share
        )
        tab.until("return document.querySelector('.window text').textContent !== arguments[0]", before)
        assert len(tab.texts(".window .matched")) >= 15
