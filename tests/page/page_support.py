"""Models for the tests of the page, and its data read back."""

import json

import lxml.html
from reduction_support import DATA

import modelica_ddae

PLANT_INVERSE = DATA / "omc" / "component_models" / "PlantInverse.bmo"
MARKUP = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'><b>&amp; $x <!-- ]]> \"q\" \\N"
NAME = "<b>u</b><img src=x>"
_QUOTED = MARKUP.replace("\\", "\\\\").replace('"', '\\"')
WITH_MARKUP = f"""model '<b>M</title>' "{_QUOTED}"
  Real y(unit = "<b>") "{_QUOTED}";
  Real '{NAME}' "{_QUOTED}";
equation
  y = if time < 1 then 0 else 1 "{_QUOTED}";
  der(y) = delay('{NAME}', 0.5) "{_QUOTED}";
end '<b>M</title>';
"""
SINGULAR_WITH_MARKUP = WITH_MARKUP.replace("\nequation\n", f"\nequation\n  '{NAME}' = y;\n")


def acceptance(name):
    return DATA / "acceptance" / f"{name}.mo"


def chain(size):
    """Each variable is the delay of the one before, and the last is given, so equation k is shifted by size - k."""
    declarations = "".join(f'Real x{k} "stage {k}";\n' for k in range(size))
    equations = "".join(f"x{size - k} = delay(x{size - k - 1}, 1);\n" for k in range(1, size))
    return f"model Chain\n{declarations}equation\n{equations}x{size - 1} = sin(time);\nend Chain;"


def page_of(model, folder, **options):
    path = folder / f"{model.stem}.html"
    modelica_ddae.analyze(model, html=path, **options)
    return path


def data_of(page):
    return json.loads(lxml.html.parse(page).find(".//script[@id='data']").text)
