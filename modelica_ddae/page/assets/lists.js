// The equations before and after, the variables, and the written model.

const equationLink = equation => html("a", { href: `#${equation.id}`, title: shortened(equation.text, 200) },
  equation.label);
const variableLink = (variable, order = 0) => html("code", {}, link(variable.id, derivative(variable.name, order)));
const chip = (text, kind = "") => text && html("span", { class: `chip ${kind}` }, text);
const timeChip = (words, time) => html("div", { class: "tagged" },
  chip(words + seconds(time.seconds)), isNaN(time.text) && soft(code(time.text, 80)));
const solvedOrder = read => read.order + (read.equation.count ?? 0);

function table(columns) {
  const head = () => columns.filter(Boolean).map(([title, kind]) => html("th", { scope: "col", class: kind }, title));
  return rows => html("table", {}, html("thead", {}, html("tr", {}, head())), html("tbody", {}, rows));
}

function equationRow(equation) {
  const { match, shift, count, block } = equation;
  const published = model.paper?.counts[equation.index] ?? count;
  const notes = [
    equation.description && marked(equation.description),
    match && model.status === "ok" && ["gives ", variableLink(match.variable, solvedOrder(match))],
    block && link(`cell${equation.index + 1}`, block.fault ? "in the matrix" : `block ${grouped(block.number)}`),
    equation.position,
  ];
  const change = [
    chip(equation.fault, "fault"),
    shift?.seconds && timeChip("shifted ", shift),
    chip(count && `differentiated ${howOften(count)}`),
    published !== count && soft(`the paper's method: ${howOften(published)}`),
  ];
  return html("tr", { id: equation.id, tabindex: -1 },
    html("th", { scope: "row" }, equation.label),
    html("td", {}, code(equation.text), soft(joined(notes, " · "))),
    html("td", {}, change.some(Boolean) ? change : soft(count === null ? "" : "none")),
    model.lines.length && html("td", {}, writtenFor(equation)));
}

function writtenFor(equation) {
  if (equation.passages.length) {
    return equation.passages.map(({ text, line }) => html("div", { class: "passage" },
      code(text), html("a", { class: "soft", href: `#line${line}` }, `line ${line}`)));
  }
  let first = equation;
  while (first?.number && !first.passages.length) first = model.equations[first.index - 1];
  const isTogether = first?.number && first.position === equation.position;
  return soft(isTogether ? ["together with ", equationLink(first)] : link("written", "see the written model"));
}

function equationList() {
  const only = document.getElementById("only");
  const hasFaults = model.equations.some(equation => equation.fault);
  const matters = equation => (hasFaults ? equation.fault : equation.shift?.seconds || equation.count);
  const count = model.equations.filter(matters).length;
  const size = model.pageOfEquations;
  only.nextElementSibling.textContent = `Only the ${grouped(count)} ${hasFaults ? "at fault" : "changed"}`;
  only.parentElement.hidden = !count || count === model.equations.length;
  only.checked = hasFaults && model.equations.length > size;
  const list = pagedList({
    items: model.equations, size, noun: "equations", render: equationRow,
    accepts: equation => (!only.checked || matters(equation)) && search.findsEquation(equation),
    frame: table([
      ["No.", "number"], ["Your equation"], [model.lines.length ? "Change" : "Finding", "change"],
      model.lines.length && ["In the written model"],
    ]),
  });
  section("equations", list.elements);
  return list;
}

function variableRow(variable) {
  const readers = [...new Set(variable.reads.map(read => read.equation))];
  const notes = [variable.description && marked(variable.description), variable.unit && `[${variable.unit}]`];
  return html("tr", { id: variable.id, tabindex: -1 },
    html("th", { scope: "row" },
      html("div", { class: "tagged" }, html("code", {}, marked(variable.name)), chip(variable.fault, "fault")),
      soft(joined(notes, " "))),
    html("td", {}, variable.lead?.seconds ? timeChip("", variable.lead) : soft(variable.lead ? "0" : "open")),
    html("td", {}, variable.order || soft(variable.order === null ? "open" : "0")),
    html("td", {}, variable.match ? equationLink(variable.match.equation) : soft("none")),
    html("td", {}, readers.length ? some(readers, equationLink, 8) : soft("none")));
}

function variableList() {
  const list = pagedList({
    items: model.variables, size: 25, noun: "variables", render: variableRow,
    accepts: variable => search.findsVariable(variable),
    frame: table([
      ["Name"], ["Lead", "change"], ["Highest derivative", "change"], ["Matched to", "narrow"], ["Occurs in"],
    ]),
  });
  section("variables", list.elements);
  return list;
}

function lineRow(line) {
  return html("div", { id: line.id, tabindex: -1, class: /^\s*\/\//.test(line.text) ? "line comment" : "line" },
    soft(String(line.number)), soft(line.source && equationLink(line.source)), code(line.text));
}

function lineList() {
  const list = pagedList({
    items: model.lines, size: 100, noun: "lines", render: lineRow,
    accepts: line => !search.words.length || search.finds(line.text),
    frame: rows => html("div", { class: "listing" }, rows),
  });
  if (model.lines.length) {
    section("written", lede("What ", html("code", {}, "reduce"), " writes. The numbers in parentheses lead back to " +
      "your equations."), list.elements);
  }
  return list;
}
