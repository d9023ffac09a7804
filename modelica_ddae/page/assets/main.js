// The sections put together, the search, and links to what is not in the document yet.

const [box, only] = ["search", "only"].map(id => document.getElementById(id));
const lists = { equation: equationList(), variable: variableList(), line: lineList() };
const views = { matrix: matrixView(), timeline: timelineView() };
graphView();

function update() {
  search.words = box.value.toLowerCase().split(/\s+/).filter(Boolean);
  const sections = { equation: "equations", variable: "variables", line: "written" };
  const counts = Object.entries(lists).map(([noun, list]) => [noun, list.update()]).filter(([, count]) => count);
  const links = counts.map(([noun, count]) => link(sections[noun], counted(count, noun)));
  const found = links.length ? ["Found: ", joined(links, ", ")] : "Nothing is found.";
  refill(document.getElementById("found"), search.words.length && found);
  for (const view of Object.values(views)) view.update();
}

// A search or filter that hides the target is lifted.
function targetOf(id) {
  const [, kind, number] = /^(e|v|line|cell)(\d+)$/.exec(id) ?? [];
  const item = { e: model.equations, cell: model.equations, v: model.variables, line: model.lines }[kind]?.[number - 1];
  if (!item) return null;
  if (kind === "cell") return item.block && views.matrix.select(item);
  const list = { e: lists.equation, v: lists.variable, line: lists.line }[kind];
  if (!list.reveal(item)) {
    [box.value, only.checked] = ["", false];
    update();
    list.reveal(item);
  }
  return document.getElementById(id);
}

function follow() {
  const target = targetOf(location.hash.slice(1));
  document.querySelector(".target")?.classList.remove("target");
  if (!target) return;
  if (target.id) target.classList.add("target");
  target.scrollIntoView({ block: target.offsetHeight < innerHeight - 160 ? "center" : "start" });
  target.focus({ preventScroll: true });
}

for (const entry of document.querySelectorAll("nav a")) entry.hidden = document.querySelector(entry.hash).hidden;
document.getElementById("bar").hidden = false;
box.addEventListener("input", update);
only.addEventListener("change", update);
box.addEventListener("keydown", event => {
  if (event.key === "Enter") document.querySelector("#found a")?.click();
  if (event.key === "Escape") {
    box.value = "";
    update();
  }
});
addEventListener("keydown", event => {
  if (event.key !== "/" || event.target === box || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  box.focus();
  box.select();
});
addEventListener("click", event => {
  if (location.hash && event.target.closest("a")?.hash === location.hash) follow();
});
addEventListener("hashchange", follow);
update();
follow();
