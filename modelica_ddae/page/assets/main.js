// The sections put together, the search, and links to what is not in the document yet.

const [box, only, bar] = ["search", "only", "bar"].map(id => document.getElementById(id));
const main = document.querySelector("main");
const lists = { equation: equationList(), variable: variableList(), line: lineList() };
const views = { matrix: matrixView(), timeline: timelineView(), graphs: graphView() };

function foundText(counts) {
  const sections = { equation: "equations", variable: "variables", line: "written" };
  const links = Object.entries(counts).map(([noun, count]) => count && link(sections[noun], counted(count, noun)));
  const hidden = only.checked ? model.equations.filter(each => search.findsEquation(each)).length - counts.equation : 0;
  const action = (words, change) => html("button", { onclick: () => (change(), box.focus(), updateInPlace()) }, words);
  const word = box.value.trim();
  const isLoose = model.named.get(word)?.reads && counts.variable > 1 && !word.includes('"');
  return joined([
    links.some(Boolean) ? ["Found: ", joined(links, ", "), "."] : !hidden && "Nothing is found.",
    hidden && [`The filter hides ${counted(hidden, counts.equation ? "more equation" : "equation")}. `,
      action(hidden > 1 ? "Show them" : "Show it", () => (only.checked = false))],
    isLoose && action("Only this name", () => (box.value = `"${word}"`)),
  ], " ");
}

function update() {
  search.set(box.value);
  const counts = Object.fromEntries(Object.entries(lists).map(([noun, list]) => [noun, list.update()]));
  refill(document.getElementById("found"), search.terms.length && foundText(counts));
  for (const view of Object.values(views)) view.update();
}

// Lists grow and shrink, but the section that the user is reading stays where it is on the screen. Only if it has
// become too short to reach the screen from there is it brought back. The page is kept long enough for either.
function updateInPlace() {
  const edge = bar.getBoundingClientRect().bottom;
  const reading = [...main.children].find(each => each.getBoundingClientRect().bottom > edge + 40) ?? main;
  const before = reading.getBoundingClientRect().top;
  update();
  const { top, height } = reading.getBoundingClientRect();
  const wanted = before + height > edge + 40 ? before : Math.min(edge + 40, innerHeight - height);
  const y = scrollY + top - wanted;
  main.style.minHeight = search.terms.length || only.checked ? `${y + innerHeight - main.offsetTop}px` : "";
  scrollTo(scrollX, y);
}

// A search or filter that hides the target is lifted.
function targetOf(id) {
  const [, kind, number] = /^(e|v|line|cell)(\d+)$/.exec(id) ?? [];
  if (!kind) return document.getElementById(id)?.closest("section");
  const item = { e: model.equations, cell: model.equations, v: model.variables, line: model.lines }[kind][number - 1];
  if (!item) return null;
  if (kind === "cell") return item.block && views.matrix.select(item);
  const list = { e: lists.equation, v: lists.variable, line: lists.line }[kind];
  if (!list.reveal(item)) {
    if (kind === "e" && (search.findsEquation(item) || !lists.equation.matters(item))) only.checked = false;
    if (kind !== "e" || !search.findsEquation(item)) box.value = "";
    update();
    list.reveal(item);
  }
  return document.getElementById(id);
}

function follow() {
  main.style.minHeight = "";
  const target = targetOf(location.hash.slice(1));
  markTarget(target);
  if (!target) return;
  const fits = !target.matches("section") && target.offsetHeight < innerHeight - 2 * bar.offsetHeight - 60;
  target.scrollIntoView({ block: fits ? "center" : "start" });
  target.focus({ preventScroll: true });
}

const controls = {
  state: () => [box.value, only.checked, main.style.minHeight],
  restore([query, isFiltered, height]) {
    main.style.minHeight = height;
    if (query === box.value && isFiltered === only.checked) return;
    [box.value, only.checked] = [query, isFiltered];
    update();
  },
};

for (const entry of document.querySelectorAll("nav a")) entry.hidden = document.querySelector(entry.hash).hidden;
bar.hidden = false;
box.addEventListener("input", updateInPlace);
only.addEventListener("change", updateInPlace);
box.addEventListener("keydown", event => {
  if (event.key === "Enter") document.querySelector("#found a")?.click();
  if (event.key === "Escape") {
    box.value = "";
    updateInPlace();
  }
});
addEventListener("keydown", event => {
  if (event.key !== "/" || event.target === box || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  box.focus({ preventScroll: true });
  box.select();
});
update();
keepVisits([controls, ...Object.values(lists), ...Object.values(views)], follow);
