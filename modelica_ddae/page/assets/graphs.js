// The pictures of pictures.py, one at a time, in the paper's notation: equations left, classes of variables right.

const PITCH = 40;
const MOST_IN_SOURCE_ORDER = 8;

// A short name gets its digits as a subscript and its derivatives as dots. A long one gets primes.
function symbolText([, name, order, shift]) {
  const short = /^([A-Za-z])(\d*)$/.exec(name);
  const hasDots = short && order > 0 && order < 3;
  const letter = short && html("i", hasDots ? {
    class: /[A-Zbdfhijklt]/.test(short[1]) ? "dotted-letter tall" : "dotted-letter", "data-dots": ".".repeat(order),
  } : {}, short[1]);
  return [
    shift !== "0" && ["Δ", html("sub", {}, shift.replaceAll("-", "−").replaceAll("*", "·").replace(/(?<![\w.])tau\b/g, "τ")
      .replace(/(\d)·τ/g, "$1τ")), "\u2009"],
    short ? [letter, short[2] && html("sub", {}, short[2])] : html("i", {}, name),
    order > 0 && !hasDots && (order < 3 ? "′″"[order - 1] : html("sup", {}, `(${order})`)),
  ];
}

const spoken = ([members]) => members.map(([, name, order, shift]) =>
  derivative(name, order) + (shift === "0" ? "" : ` shifted by ${shift}`)).join(", ");

// Beyond the size of the paper's examples, source order makes a tangle. The matrix's order keeps the edges short, and is
// the same at every step. What a method has added comes last.
function untangled([title, text, equations, variables, edges]) {
  if (model.rows.length <= MOST_IN_SOURCE_ORDER) return [title, text, equations, variables, edges];
  const order = (side, rank) => [...side.keys()].sort((a, b) => rank(side[a][0][0][0]) - rank(side[b][0][0][0]));
  const rows = order(equations, index => model.equations[index]?.row ?? model.rows.length);
  const columns = order(variables, index => model.variables[index]?.column ?? model.columns.length);
  return [title, text, rows.map(k => equations[k]), columns.map(k => variables[k]),
    edges.map(([e, v, mark]) => [rows.indexOf(e), columns.indexOf(v), mark])];
}

function graphOf([, , equations, variables, edges]) {
  const height = Math.max(equations.length, variables.length) * PITCH;
  const y = (place, side) => (place + 0.5) * height / side.length;
  const column = (side, records, describe) => html("div", {}, side.map(([members, mark], place) => {
    const record = records[members[0][0]];
    return html(record ? "a" : "span", {
      class: `vertex ${mark}`, href: record ? `#${record.id}` : undefined,
      title: record ? shortened(record.text ?? record.description, 200) : "added by the linearization",
      "aria-label": [spoken([members]), mark, describe(place)].filter(Boolean).join("; "),
    }, joined(members.map(symbolText), ", "));
  }));
  const neighbours = place => edges.filter(([e]) => e === place)
    .map(([, v, mark]) => `${mark ? `${mark} ` : ""}edge to ${spoken(variables[v])}`).join("; ");
  const layers = ["deleted", "connection", "", "matched"];
  const lines = layers.map(layer => edges.filter(edge => edge[2] === layer).map(([e, v]) =>
    svg("line", { class: `edge ${layer}`, x1: 0, y1: y(e, equations), x2: 100, y2: y(v, variables) })));
  const texts = equations.map(([[[place]]]) => shortened(model.equations[place]?.text ?? "(added)", 36));
  return html("div", { class: "graph" },
    html("div", { class: "texts", "aria-hidden": true }, texts.map(text => html("code", {}, text))),
    column(equations, model.equations, neighbours),
    svg("svg", { height, viewBox: `0 0 100 ${height}`, preserveAspectRatio: "none", "aria-hidden": true }, lines),
    column(variables, model.variables, () => ""));
}

function graphLegend(pictures) {
  const marks = new Set(pictures.flatMap(([, , equations, variables, edges]) =>
    [...equations, ...variables, ...edges].map(each => each.at(-1))));
  const edge = mark => svg("svg", { width: 28, height: 12, "aria-hidden": true },
    svg("line", { class: `edge ${mark}`, x1: 0, y1: 6, x2: 28, y2: 6 }));
  const vertex = mark => html("span", { class: `vertex ${mark}` });
  return legend([
    [edge("matched"), "matching"], [edge(""), "other edge"], [edge("deleted"), "deleted: not the highest"],
    marks.has("connection") && [edge("connection"), "connection"],
    marks.has("exposed") && [vertex("exposed"), "exposed equation"],
    marks.has("coloured") && [vertex("coloured"), "coloured"],
  ]);
}

function graphView() {
  const { pictures } = model;
  if (!model.rows.length) return STILL;
  if (!pictures.length) {
    section("graphs", lede(`These are drawn for small models, of up to ${model.mostEquations} equations. `,
      html("code", {}, "analyze --graph"), " writes the graph of any model as GraphML or DOT."));
    return STILL;
  }
  let current = 0;
  const turner = pager("Steps", "Step", show);
  const caption = html("figcaption", { "aria-live": "polite" });
  const drawing = html("div", { class: "scrolls" });
  const buttons = pictures.map(([title], k) => html("button", { onclick: () => show(k) }, `${k + 1}. ${title}`));
  const steps = html("ol", { class: "steps panel" }, buttons.map(button => html("li", {}, button)));

  function show(number) {
    const hadFocus = drawing.contains(document.activeElement);
    buttons[current].removeAttribute("aria-current");
    current = Math.max(0, Math.min(number, pictures.length - 1));
    buttons.forEach((button, k) => button.setAttribute("tabindex", k === current ? 0 : -1));
    buttons[current].setAttribute("aria-current", "step");
    steps.scrollTop = buttons[current].offsetTop - steps.clientHeight / 2;
    turner.show(current, pictures.length);
    refill(caption, html("strong", {}, pictures[current][0]), html("p", {}, pictures[current][1]));
    refill(drawing, graphOf(untangled(pictures[current])));
    if (hadFocus || steps.contains(document.activeElement)) buttons[current].focus({ preventScroll: true });
  }

  const origin = model.paper
    ? ["These are the steps of their Algorithm 5", model.paper.delay && `, with τ = ${seconds(model.paper.delay)}`, "."]
    : ["With ", html("code", {}, "--method paper"), " you get every step of their algorithm."];
  section("graphs",
    lede("In the notation of Ahrens and Unger: F is an equation, Δ a shift, and a dot or prime a derivative. The " +
      "shifting graph has one vertex for a variable and its derivatives, and the differentiation graph one for a " +
      "derivative at all its shifts. ", origin, " The left and right arrow keys step."),
    graphLegend(pictures), turner.element,
    html("div", { class: "stepper" }, html("figure", { class: "panel" }, caption, drawing), steps),
  ).addEventListener("keydown", event => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || event.target.matches("input") || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    show(current + step);
  });
  show(0);
  return { ...STILL, state: () => current, restore: number => number !== current && show(number) };
}
