"""What the page shows in headless Chromium, and how it looks."""

import pytest
from browser_support import requests, set_scheme, set_width
from page_support import MARKUP, NAME, PLANT_INVERSE, SINGULAR_WITH_MARKUP, WITH_MARKUP, acceptance, chain
from reduction_support import saved
from selenium.webdriver import Keys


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
        }).concat([document.getElementById("search")].map(at => {
            const style = getComputedStyle(at, "::placeholder");
            return [over([...parts(style.color), style.opacity], behind(at)), behind(at)];
        }))"""

    def luminance(colour):
        linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in (each / 255 for each in colour)]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    for model in (acceptance("Advanced"), PLANT_INVERSE):
        tab.open(model)
        pairs = [[luminance(colour) + 0.05 for colour in pair] for pair in tab.run(script)]
        assert min(max(pair) / min(pair) for pair in pairs) >= 4.5
        assert (pairs[0][0] > pairs[0][1]) == (scheme == "dark")


@pytest.mark.parametrize("model", ["model Empty end Empty;", "model Idle Real x; end Idle;"])
def test_a_model_with_no_equation(tab, model):
    tab.open(model)
    assert tab.texts("#equations .empty") == ["No equations are found."]


def test_each_change_has_its_reason(tab):
    """The lag (16) reads a rate, which (6), (12), (3) and (11) pass back. The delay (14) starts the shifts."""
    tab.open(PLANT_INVERSE)
    assert len(tab.texts(".reason")) == len(tab.texts("#equations .chip")) == 11 + 4
    assert tab.texts("#e14 .reason") == [
        "It determines modelDelay.u, but has it only as delay(modelDelay.u, modelDelay.by)."
    ]
    assert tab.texts("#e6 .reason")[1] == "(16) reads der(modelLag.y), but this equation has only modelLag.y."
    shift, count = tab.texts("#e3 .reason")
    assert shift.startswith("(12) needs inverse.wanted 0.5 s ahead, and this equation determines it.")
    assert "goes back to (14), which has modelDelay.u only as delay(" in shift
    assert count.startswith("(12) is differentiated once and so needs der(inverse.wanted)")
    assert count.endswith("goes back to (16), which reads der(modelLag.y).")
    tab.click("#e3 .reason:last-child", "(16)")
    tab.arrives_at("#e16")


def test_reasons_that_are_no_plain_read(tab):
    tab.open("""model M input Real s; Real a, b, x(start = 0, fixed = true), u, p, q;
        initial equation der(p) = 1;
        equation der(x) = s; delay(u, 1) = x + b; p = q; q = sin(time); when x > 1 then reinit(x, 0); end when;
        algorithm a := time; b := 2*a; end M;""")
    said = {number: " ".join(tab.texts(f"#e{number} .reason")) for number in range(3, 9)}
    assert said[3].startswith("An initial equation, an assertion or a clocked equation reads der(p)")
    assert "goes back to (3), as an initial equation" in said[4]
    assert said[5].startswith("It is in one algorithm or when-equation with (6)")
    assert said[6].startswith("(2) needs b 1 s ahead")
    assert said[7].startswith("(2) needs x 1 s ahead, and this clause resets it")
    assert said[8].startswith("(1) needs s 1 s ahead, and this input has to supply it")


def test_the_matrix_tells_states_from_what_is_computed(tab):
    tab.open(PLANT_INVERSE, "#cell16")
    tab.arrives_at(".window")
    assert [text.split()[0] for text in tab.texts(".window text") if "\u2032" in text] == [
        f"({number})\u2032" for number in (11, 3, 12, 6)
    ]
    tab.press(Keys.ARROW_LEFT)
    assert "below the highest derivative, der(modelLag.y); (6) computes it." in tab.one("#cell").text
    assert "integration" not in tab.one("#cell").text
    tab.press(Keys.END)
    assert "der(plant.y); it is a state, known from integration." in tab.one("#cell").text
    tab.click("#e6", "block 8")
    assert "(6), differentiated once," in tab.one("#cell").text
    assert "modelLag.y brings in der(modelLag.y), which is matched" in tab.one("#cell").text


def test_the_matrix_puts_no_figure_on_a_delay_that_varies(tab):
    tab.open("model M Real x(start = 1); equation der(x) = -delay(delay(x, 1), 1 + sin(time), 2); end M;")
    assert "is past, by a delay that varies." in tab.one("#cell").text


def test_long_names_that_end_alike_stay_distinct(tab):
    names = [f"'site.line{k}.station{j}.heatExchanger.primaryWall.temperature'" for k in (1, 2) for j in (1, 11)]
    names += [f"theOutletOfBoilerNumber{k}MeasuredBehindTheMixingValve" for k in (1, 2)]
    names += [f"'{'x' * 60}{end}{'y' * 60}'" for end in "ab"]
    tab.open(f"model M {''.join(f'Real {name} = time;' for name in names)} end M;")
    labels = tab.texts(".window text[transform]")
    assert len(set(labels)) == len(names) and max(map(len, labels)) <= 40
    assert all(part in labels[3] for part in ("line2", "station11", "temperature"))


def test_the_page_is_readable_at_each_width(tab):
    """Nothing sticks out, code has room for 30 characters, and no short name is broken."""
    narrowest = """return Math.min(...[...document.querySelectorAll(arguments[0])].map(each => {
        const cell = each.matches(".passage > code") ? each : each.parentElement;
        return cell.getBoundingClientRect().width}))"""
    sticks_out = """return [...document.querySelectorAll("html, nav, .scrolls")]
        .filter(each => each.scrollWidth > each.clientWidth).map(each => each.closest("[id]")?.id ?? "the page")"""
    lines = "return [...document.querySelectorAll('#variables tbody th code')].map(each => each.offsetHeight)"
    tab.open(PLANT_INVERSE)
    for width in (400, 640, 1280):
        set_width(tab.driver, width)
        tab.until("return innerWidth === arguments[0] && document.documentElement.scrollWidth <= innerWidth", width)
        assert tab.run(sticks_out) == []
        for selector in ("#equations td > code", ".passage > code", ".reason"):
            assert tab.run(narrowest, selector) > 30 * 7.8, (width, selector)
        assert max(tab.run(lines)) < 26
        tab.click("nav", "Variables")
        assert tab.top_of("#variables") >= tab.one("#bar").rect["height"]


def test_a_causal_model_with_a_summary_table_is_readable_on_a_phone(tab):
    """Its time axis ends at `time`, where that word has no room of its own."""
    cells = "".join(f"Real x{k} = sin(time), y{k} = delay(x{k}, 1), z{k} = der(x{k});" for k in range(9))
    set_width(tab.driver, 400)
    tab.open(f"model M {cells} end M;")
    assert tab.one("#timeline .tick").rect["height"] < 26
    assert (
        tab.run("const table = arguments[0]; return table.scrollWidth - table.clientWidth", tab.one(".ddae-wide")) == 0
    )
