// The equations before and after, the variables, and the written model.

const chip = (text, kind = "") => text && html("span", { class: `chip ${kind}` }, text);
const timeChip = (words, time) => html("div", { class: "tagged" },
  chip(words + seconds(time.seconds)), isNaN(time.text) && soft(code(time.text, 80)));
const reason = words => html("p", { class: "reason" }, words);
// On a narrow screen a table has no head, and a cell shows its own title.
const cell = (title, ...children) => html("td", { "data-title": title }, children);

function table(columns) {
  const head = () => columns.filter(Boolean).map(([title, kind]) => html("th", { scope: "col", class: kind }, title));
  return rows => html("table", {}, html("thead", {}, html("tr", {}, head())), html("tbody", {}, rows));
}

// An equation that is differentiated also gives lower derivatives. In a block, only all its equations together do.
function givesText({ match, lower = [], block }) {
  if (block.height > 1) return ["matched to ", variableLink(match.variable, solvedOrder(match))];
  const given = [...lower].reverse().concat([[match.variable, solvedOrder(match)]]);
  return ["gives ", some(given, each => variableLink(...each), 3)];
}

// What the search has found comes first, so that it is seen why the equation is kept.
function mentionsText({ mentions, match }) {
  const others = mentions.filter(name => name !== match?.variable.name);
  const names = [true, false].flatMap(isFound => others.filter(name => search.touches(name) === isFound));
  return names.length && ["has ", some(names, name => code(name), 6)];
}

function equationRow(equation) {
  const { match, shift, count, block } = equation;
  const published = model.paper?.counts[equation.index] ?? count;
  const notes = [
    equation.description && marked(equation.description),
    match && model.status === "ok" && !isInput(equation) && match.variable.name !== "(event)" && givesText(equation),
    equation.mentions && mentionsText(equation),
    block && link(`cell${equation.index + 1}`, block.fault ? "in the matrix" : `block ${grouped(block.number)}`),
    equation.position,
  ];
  const change = [
    chip(equation.fault, "fault"),
    shift?.seconds && [timeChip("shifted ", shift), reason(shiftReason(equation))],
    count && [chip(`differentiated ${howOften(count)}`), reason(differentiationReason(equation))],
    published !== count && soft(`the paper's method: ${howOften(published)}`),
  ];
  const isChanged = change.some(Boolean);
  return html("tr", { id: equation.id, tabindex: -1 },
    html("th", { scope: "row" }, equation.label),
    html("td", {}, code(equation.text), soft(joined(notes, " · "))),
    html("td", { class: isChanged ? undefined : "unchanged" }, isChanged ? change : soft(count === null ? "" : "none")),
    model.lines.length && cell("In the written model", writtenFor(equation)));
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
    whyEmpty: () => model.equations.some(each => search.findsEquation(each)) && "The filter hides all that is found.",
    frame: table([
      ["No.", "number"], ["Your equation"], [model.lines.length ? "Change, and why" : "Finding"],
      model.lines.length && ["In the written model"],
    ]),
  });
  section("equations", model.shiftsVary && lede("The shifts vary. Times in seconds are their values at the start."),
    list.elements);
  return { ...list, matters };
}

function variableRow(variable) {
  const readers = [...new Set(variable.reads.map(read => read.equation))];
  const notes = [variable.description && marked(variable.description), variable.unit && `[${variable.unit}]`];
  return html("tr", { id: variable.id, tabindex: -1 },
    html("th", { scope: "row" },
      html("div", { class: "tagged" }, html("code", {}, breakable(variable.name, marked(variable.name, true))),
        chip(variable.fault, "fault")),
      soft(joined(notes, " "))),
    cell("Lead", variable.lead?.seconds ? timeChip("", variable.lead) : soft(variable.lead ? "0" : "open")),
    cell("Highest derivative", variable.order || soft(variable.order === null ? "open" : "0")),
    cell("Matched to", variable.match ? equationLink(variable.match.equation) : soft("none")),
    cell("Occurs in", readers.length ? some(readers, each => equationLink(each), 8) : soft("none")));
}

function variableList() {
  const list = pagedList({
    items: model.variables, size: 25, noun: "variables", render: variableRow,
    accepts: variable => search.findsVariable(variable),
    frame: table([
      ["Name"], ["Lead", "wide"], ["Highest derivative", "narrow"], ["Matched to", "narrow"], ["Occurs in", "wide"],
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
    accepts: line => search.finds(line.text),
    frame: rows => html("div", { class: "listing" }, rows),
  });
  if (model.lines.length) {
    section("written", lede("What ", html("code", {}, "reduce"), " writes. The numbers in parentheses lead back to " +
      "your equations."), list.elements);
  }
  return list;
}
