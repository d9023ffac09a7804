// The incidence matrix. Only the cells in the window are drawn; a large matrix gets an overview beside it.

const CELL = 26;
const LETTER = 7.3;
const OVERVIEW = 260;
const KINDS = ["matched", "newest", "known", "past"];

// Each kind has a shape of its own. A cell that has a past occurrence as well gets a small triangle in its corner.
function glyph(kind, x, y) {
  const attributes = { class: KINDS[kind] };
  if (kind === MATCHED) return svg("rect", { ...attributes, x: x - 7, y: y - 7, width: 14, height: 14, rx: 1.5 });
  if (kind === PAST) return svg("path", { ...attributes, d: `M${x - 7} ${y}l12 -7v14z` });
  return svg("circle", { ...attributes, cx: x, cy: y, r: kind === NEWEST ? 5.5 : 4.5 });
}

function cellGlyphs(reads, x, y) {
  const kind = reads.reduce((least, read) => Math.min(least, read.kind), PAST);
  if (kind === PAST || !reads.some(read => read.kind === PAST)) return glyph(kind, x, y);
  return [glyph(kind, x + 2, y - 2), svg("path", { class: "past", d: `M${x - 12} ${y + 7}l8 -5v10z` })];
}

// An equation's occurrences by column, in the columns' order.
function cellsOf(equation) {
  if (!equation.cells) {
    equation.cells = new Map();
    for (const read of [...equation.reads].sort((a, b) => a.variable.column - b.variable.column)) {
      const column = read.variable.column;
      if (!equation.cells.has(column)) equation.cells.set(column, []);
      equation.cells.get(column).push(read);
    }
  }
  return equation.cells;
}

// A row stands for its equation's highest derivative.
const primes = count => (count > 3 ? `′×${count}` : "′".repeat(count ?? 0));

function blockText({ fault, number, height, width }) {
  const sizes = `${counted(height, "equation")} for ${counted(width, "variable")}`;
  return fault ? `The ${fault} part: ${sizes}` : `Block ${grouped(number)} of ${grouped(model.blocks.length)}: ${sizes}`;
}

function matrixLegend() {
  const icon = (...parts) => svg("svg", { width: 18, height: 18, "aria-hidden": true }, parts);
  const frame = kind => icon(svg("rect", { class: kind, x: 1, y: 1, width: 16, height: 16 }));
  const names = ["matched", "newest", "newest, but a lower derivative or only read", "past"];
  const faults = model.blocks.map(block => block.fault).filter(Boolean);
  return legend([
    ...names.map((name, kind) => [icon(glyph(kind, 9, 9)), name]),
    [frame("block"), "block"],
    model.rows.some(equation => equation.count) && [html("code", {}, "(n)′"), "differentiated, once for each prime"],
    faults.length && [frame("block fault"), `${faults.join(", then ")} part`],
  ]);
}

function overviewOf(rows, columns, onpick) {
  const scale = OVERVIEW / Math.max(rows.length, columns.length);
  const side = Math.max(scale, 2);
  const [past, newest] = [new Set(), new Set()];
  const snap = place => (Math.floor(place * scale / side + 1e-9) * side).toFixed(1);
  for (const equation of rows) {
    for (const { kind, variable } of equation.reads) {
      (kind === PAST ? past : newest).add(`M${snap(variable.column)} ${snap(equation.row)}`);
    }
  }
  const dots = (places, kind, shape) => svg("path", { class: kind, d: [...places, ""].join(shape) });
  const frame = svg("rect", { class: "cursor" });
  const pick = event => event.buttons === 1 && onpick(event.offsetY / scale, event.offsetX / scale);
  const element = svg("svg", {
    class: "overview panel", width: OVERVIEW + 2, height: OVERVIEW + 2, role: "img",
    "aria-label": "The whole matrix", onpointerdown: pick, onpointermove: pick,
  }, dots(past, "past", `h${side}v${side}h${-side}z`), dots(newest, "matched", `h${side}v${side}h${-side}z`), frame);
  function show(top, left, height, width) {
    const size = cells => Math.max(cells * scale, 8);
    filled(frame, { x: left * scale, y: top * scale, width: size(width), height: size(height) }, []);
  }
  return { element, show };
}

function matrixView() {
  const { rows, columns } = model;
  if (!rows.length || !columns.length) return STILL;
  const labels = distinctLabels(model.variables.map(variable => variable.name));
  const withLabels = text => text.replace(TOKEN, name => labels[model.named.get(name)?.index] ?? name);
  const rowLabel = (equation, most) => shortened(
    `${equation.label}${primes(equation.count)} ${withLabels(equation.text.slice(0, 400))}`, most);
  const longest = texts => texts.reduce((most, text) => Math.max(most, text.length), 2);
  const widest = columns.length > 40 ? 46
    : longest(rows.map(equation => rowLabel(equation, columns.length > 12 ? 46 : 72)));
  const top = longest(labels) * LETTER + 20;
  let [letters, left] = [0, 0];
  let scrolled = [0, 0];
  const cursor = { row: 0, column: rows[0].match?.variable.column ?? 0 };
  const picture = svg("svg", { "aria-hidden": true, onclick });
  const sheet = html("div", {}, picture);
  const pane = html("div", {
    id: "window", class: "window panel", tabindex: 0, role: "application", onscroll, onkeydown,
    "aria-label": "Incidence matrix. The arrow keys move between occurrences, and Enter opens the equation.",
  }, sheet);
  const readout = html("div", { id: "cell", "aria-live": "polite" });
  const overview = Math.max(rows.length, columns.length) > 20 && overviewOf(rows, columns, centre);

  function layOut() {
    const room = pane.closest("section").clientWidth;
    letters = Math.min(widest, Math.floor(room * (columns.length > 12 ? 0.32 : 0.46) / LETTER));
    left = letters * LETTER + 22;
    // The window fits the screen, and has no more rows than columns, so that the diagonal crosses all of it.
    const height = Math.min(room - left, 20.5 * CELL, innerHeight - top - 130);
    pane.style.maxHeight = `${top + Math.max(height, 10 * CELL) + 14}px`;
    sheet.style.width = `${left + columns.length * CELL + 12}px`;
    sheet.style.height = `${top + rows.length * CELL + 12}px`;
    draw();
  }

  function draw() {
    const [width, height] = [Math.min(pane.clientWidth, sheet.offsetWidth), pane.clientHeight];
    const x = column => left + column * CELL - pane.scrollLeft;
    const y = row => top + row * CELL - pane.scrollTop;
    const within = (items, from, length) => items.slice(Math.floor(from / CELL), Math.ceil((from + length) / CELL));
    const shownRows = within(rows, pane.scrollTop, height - top);
    const shownColumns = within(columns, pane.scrollLeft, width - left);
    const [right, bottom] = [Math.min(x(columns.length), width), Math.min(y(rows.length), height)];
    const box = (kind, x0, y0, x1, y1) => svg("rect", { class: kind, x: x0, y: y0, width: x1 - x0, height: y1 - y0 });
    const clamp = value => Math.max(-8, Math.min(value, 8000));
    const blockBox = block => box(block.fault ? "block fault" : "block", ...[
      x(block.left), y(block.top), x(block.left + block.width), y(block.top + block.height)].map(clamp));
    const kindOf = (item, isFound) => (item.fault ? "fault" : search.terms.length && isFound ? "hit" : undefined);
    const rules = [
      ...shownRows.map(({ row }) => `M${left} ${y(row + 1)}H${right}`),
      ...shownColumns.map(({ column }) => `M${x(column + 1)} ${top}V${bottom}`),
    ];
    filled(picture, { width, height }, []);
    refill(picture,
      svg("path", { class: "rule", d: rules.join("") }),
      [...new Set([...shownRows, ...shownColumns].map(item => item.block))].map(blockBox),
      shownRows.map(equation => shownColumns.map(({ column }) => cellsOf(equation).has(column) &&
        cellGlyphs(equation.cells.get(column), x(column + 0.5), y(equation.row + 0.5)))),
      box("cursor", x(cursor.column), y(cursor.row), x(cursor.column + 1), y(cursor.row + 1)),
      box("cover", 0, 0, left - 1, height), box("cover", 0, 0, width, top - 1),
      box("band", 0, y(cursor.row), left, y(cursor.row + 1)),
      box("band", x(cursor.column), 0, x(cursor.column + 1), top),
      shownRows.map(equation => svg("text", {
        x: 12, y: y(equation.row + 0.5) + 4, class: kindOf(equation, search.findsEquation(equation)),
      }, rowLabel(equation, letters))),
      shownColumns.map(variable => svg("text", {
        transform: `translate(${x(variable.column + 0.5) + 4} ${top - 8}) rotate(-90)`,
        class: kindOf(variable, search.findsVariable(variable)),
      }, labels[variable.index])),
      box("cover", 0, 0, left - 1, top - 1),
      svg("path", { class: "rule", d: `M${left} ${bottom}V${top}H${right}` }));
    if (overview) overview.show(pane.scrollTop / CELL, pane.scrollLeft / CELL, shownRows.length, shownColumns.length);
  }

  function scrollPane(x, y) {
    pane.scrollTo(x, y);
    scrolled = [pane.scrollLeft, pane.scrollTop];
  }

  // Scrolling up or down follows the diagonal. Scrolling sideways leaves it.
  function onscroll() {
    const [across, down] = [pane.scrollLeft - scrolled[0], pane.scrollTop - scrolled[1]];
    if (Math.abs(down) > Math.abs(across)) {
      const share = pane.scrollTop / (pane.scrollHeight - pane.clientHeight);
      const place = (pane.scrollTop + share * (pane.clientHeight - top)) / CELL;
      const { block } = rows[Math.max(0, Math.min(Math.floor(place), rows.length - 1))];
      const column = block.left + Math.min(place - block.top, block.width + 0.5);
      pane.scrollLeft = column * CELL - share * (pane.clientWidth - left);
    }
    scrolled = [pane.scrollLeft, pane.scrollTop];
    draw();
  }

  function centre(row, column) {
    scrollPane(column * CELL - (pane.clientWidth - left) / 2, row * CELL - (pane.clientHeight - top) / 2);
  }

  function move(row, column) {
    Object.assign(cursor, { row, column });
    const into = (place, from, room) => {
      const least = (place + 1) * CELL + 12 - room;
      const isFar = from < least - 2 * CELL || from > (place + 2) * CELL;
      return isFar ? place * CELL - room / 2 : Math.min(Math.max(from, least), place * CELL);
    };
    scrollPane(into(column, pane.scrollLeft, pane.clientWidth - left),
      into(row, pane.scrollTop, pane.clientHeight - top));
    const [equation, variable] = [rows[row], columns[column]];
    const reads = cellsOf(equation).get(column);
    refill(readout,
      html("p", {}, "Equation ", equationLink(equation),
        equation.count && `, differentiated ${howOften(equation.count)},`,
        " and variable ", link(variable.id, breakable(variable.name))),
      html("p", {}, code(equation.text, 240)),
      reads ? reads.slice(0, 8).map(readText) : html("p", {}, "The variable does not occur here."),
      soft(blockText(equation.block)));
    draw();
  }

  function toRow(wanted) {
    const equation = rows[Math.max(0, Math.min(wanted, rows.length - 1))];
    move(equation.row, (equation.match ?? equation.reads[0])?.variable.column ?? cursor.column);
  }

  function onclick(event) {
    const frame = picture.getBoundingClientRect();
    const [x, y] = [event.clientX - frame.left - left, event.clientY - frame.top - top];
    const [row, column] = [Math.floor((y + pane.scrollTop) / CELL), Math.floor((x + pane.scrollLeft) / CELL)];
    if (row >= rows.length || column >= columns.length) return;
    if (y >= 0 && x >= 0) move(row, column);
    else if (y >= 0) toRow(row);
    else if (x >= 0) move((columns[column].match ?? columns[column].reads[0])?.equation.row ?? cursor.row, column);
  }

  function onkeydown(event) {
    const used = [...cellsOf(rows[cursor.row]).keys()];
    const down = { ArrowUp: -1, ArrowDown: 1, PageUp: -16, PageDown: 16, Home: -rows.length, End: rows.length };
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key in down) toRow(cursor.row + down[event.key]);
    else if (event.key === "ArrowLeft") move(cursor.row, used.findLast(c => c < cursor.column) ?? cursor.column);
    else if (event.key === "ArrowRight") move(cursor.row, used.find(c => c > cursor.column) ?? cursor.column);
    else if (event.key === "Enter") readout.querySelector("a").click();
    else return;
    event.preventDefault();
  }

  const order = model.equations.some(equation => equation.shift)
    ? "Equations are rows and variables are columns, in the order of solving. The equations of a block are solved " +
      "together. An occurrence is newest if, after the shifts, it belongs to the current step, and past if it comes " +
      "from a delay buffer."
    : "Equations are rows and variables are columns, in block order by a largest matching. As there are no shifts, " +
      "an occurrence counts as past if it is delayed.";
  section("matrix", lede(order), matrixLegend(), html("div", { class: "matrix" }, pane,
    html("div", { class: "aside" }, overview?.element, readout, soft("Click a cell, or use the arrow keys."))));
  layOut();
  addEventListener("resize", layOut);
  toRow(rows.find(equation => equation.fault)?.row ?? 0);
  return {
    update() {
      const first = search.terms.length && rows.find(equation => search.findsEquation(equation));
      first ? toRow(first.row) : draw();
    },
    state: () => [cursor.row, cursor.column, pane.scrollLeft, pane.scrollTop],
    restore([row, column, x, y]) {
      move(row, column);
      scrollPane(x, y);
    },
    select(equation) {
      toRow(equation.row);
      return pane;
    },
  };
}
