// Building blocks. Text enters the page as text nodes and attribute values only, never as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const refill = (element, ...children) => filled((element.replaceChildren(), element), {}, children);
const link = (id, ...children) => html("a", { href: `#${id}` }, children);
const soft = (...children) => html("div", { class: "soft" }, children);
const lede = (...children) => html("p", { class: "lede" }, children);
const legend = entries => html("ul", { class: "legend" }, entries.map(entry => entry && html("li", {}, entry)));
const joined = (items, separator) => items.filter(Boolean).map((item, k) => [k ? separator : "", item]);

function section(id, ...children) {
  const element = filled(document.getElementById(id), {}, children);
  element.hidden = false;
  return element;
}

// The first few of a list, and a button for more.
function some(items, render, most) {
  if (items.length <= most + 1) return joined(items.map(render), ", ");
  const rest = html("span", { tabindex: -1 }, " and ", html("a", { href: "#", role: "button", onclick: expand },
    `${grouped(items.length - most)} more`));
  function expand(event) {
    event.preventDefault();
    refill(rest, ", ", some(items.slice(most), render, 200)).focus();
  }
  return [joined(items.slice(0, most).map(render), ", "), rest];
}

// The ranges of a text that the search finds, as a function that marks them in any slice of it.
function marker(text, isCode) {
  const hits = new Uint8Array(search.terms.length ? text.length : 0);
  for (const { name, pattern } of search.terms) {
    for (const found of isCode || !name ? text.matchAll(pattern) : []) {
      hits.fill(1, found.index, found.index + found[0].length);
    }
  }
  return (start, end) => {
    const parts = [];
    for (let from = start, to = start; from < end; from = to) {
      while (to < end && hits[to] === hits[from]) to++;
      parts.push(hits[from] ? html("mark", {}, text.slice(from, to)) : text.slice(from, to));
    }
    return parts;
  };
}

// A long name may be broken after any of its dots.
function breakable(name, parts = [name]) {
  const broken = text => text.split(/(?<=\.)/).map(piece => [piece, piece.endsWith(".") && html("wbr")]);
  return name.length < 30 ? parts : parts.map(part => (typeof part === "string" ? broken(part) : part));
}

const marked = (text, isCode = false) => marker(text, isCode)(0, text.length);

const TOKEN = /"(?:[^"\\]|\\.)*"|\/\/.*|'((?:[^'\\]|\\.)*)'|\d[\w.]*|[A-Za-z_][\w.]*(?:\[[\w,. ]*\][\w.]*)*/g;
const LONGEST_CODE = 1200;

// Modelica text, in which the names of variables are links.
function code(whole, most = LONGEST_CODE) {
  const text = whole.slice(0, most);
  const slice = marker(text, true);
  const parts = [];
  let done = 0;
  for (const found of text.length <= LONGEST_CODE ? text.matchAll(TOKEN) : []) {
    const [variable, end] = [model.named.get(found[1] ?? found[0]), found.index + found[0].length];
    if (!variable || (end === text.length && text !== whole)) continue;
    const attributes = { href: `#${variable.id}`, tabindex: -1, title: variable.description || undefined };
    parts.push(slice(done, found.index), html("a", attributes, breakable(found[0], slice(found.index, end))));
    done = end;
  }
  const element = html("code", {}, parts, slice(done, text.length));
  const onclick = () => element.replaceWith(code(whole, Infinity));
  return filled(element, {}, text === whole ? [] : ["… ", html("button", { onclick }, "Show all")]);
}

// Previous and next, and a field to jump by number. The buttons stay focusable at the ends, so that the keyboard does
// not lose its place.
function pager(label, noun, go) {
  const [total, place] = [html("span"), html("span", { "aria-live": "polite" })];
  let [current, targets] = [0, []];
  const buttons = ["First", "Previous", "Next", "Last"].map((name, k) =>
    html("button", { onclick: () => go(targets[k]) }, name));
  const jump = () => go(field.value === "" ? current : Math.max(0, Math.min(Math.round(field.value) - 1, targets[3])));
  const field = html("input", { type: "number", min: 1, autocomplete: "off", onchange: jump });
  const element = html("div", { class: "pager", role: "group", "aria-label": label },
    buttons, html("label", {}, `${noun} `, field, total), place);
  function show(page, pages, text = "") {
    [current, targets] = [page, [0, Math.max(page - 1, 0), Math.min(page + 1, pages - 1), pages - 1]];
    buttons.forEach((button, k) => button.setAttribute("aria-disabled", targets[k] === page));
    Object.assign(field, { max: pages, value: page + 1 });
    total.textContent = ` of ${grouped(pages)}`;
    place.textContent = text;
    element.hidden = pages < 2;
  }
  return { element, show };
}

// A section with nothing to search or to return to.
const STILL = { update() {}, select() {}, state() {}, restore() {} };

// A list of any length, of which one page is in the document.
function pagedList({ items, size, noun, accepts, render, frame, whyEmpty = () => null }) {
  let [kept, page] = [items, 0];
  const body = html("div", { class: "panel scrolls" });
  const turner = pager(`Pages of ${noun}`, "Page", show);
  function show(number) {
    page = number;
    const shown = kept.slice(page * size, (page + 1) * size);
    const empty = () => html("p", { class: "empty" }, whyEmpty() || `No ${noun} are found.`);
    refill(body, shown.length ? frame(shown.map(render)) : empty());
    const range = `${grouped(page * size + 1)} to ${grouped(page * size + shown.length)}`;
    turner.show(page, Math.ceil(kept.length / size), `${range} of ${grouped(kept.length)} ${noun}`);
  }
  return {
    elements: [turner.element, body],
    update() {
      kept = items.filter(accepts);
      show(0);
      return kept.length;
    },
    state: () => page,
    restore: number => number !== page && show(number),
    reveal(item) {
      const place = kept.indexOf(item);
      if (place >= 0 && Math.floor(place / size) !== page) show(Math.floor(place / size));
      return place >= 0;
    },
  };
}
