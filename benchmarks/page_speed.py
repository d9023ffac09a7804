"""How long the report of a large model takes to open and to search in headless Chromium: page_speed.py [EQUATIONS]

The figures are CPU times of the page's main thread, and the least of three visits.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import modelica_ddae

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests" / "page"))
SEARCH = """const box = document.getElementById("search");
box.value = "delay 12"; box.dispatchEvent(new Event("input")); return document.body.offsetHeight"""


def thread_time(driver) -> float:
    metrics = driver.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "ThreadTime")


def visit(driver, page: Path) -> tuple[float, float]:
    driver.switch_to.new_window("tab")
    driver.execute_cdp_cmd("Performance.enable", {})
    driver.get(page.as_uri())
    driver.get_screenshot_as_png()
    opened = thread_time(driver)
    driver.execute_script(SEARCH)
    return opened, thread_time(driver) - opened


def main() -> None:
    from browser_support import chromium

    size = sys.argv[1] if sys.argv[1:] else "10000"
    with tempfile.TemporaryDirectory() as folder, chromium(Path(folder) / "profile") as driver:
        model, page = Path(folder) / "Scale.mo", Path(folder) / "Scale.html"
        for family in ("pendulums", "inverses", "pipeline", "loop"):
            model.write_bytes(subprocess.check_output([sys.executable, HERE / "scale_model.py", family, size]))
            modelica_ddae.analyze(model, html=page)
            opening, search = map(min, zip(*(visit(driver, page) for _ in range(3)), strict=True))
            print(f"| {family} | {page.stat().st_size / 1e6:.1f} MB | {opening:.2f} s | {search:.2f} s |", flush=True)


if __name__ == "__main__":
    main()
