// The data of document.py, with names for its fields and links between its records.

const [MATCHED, NEWEST, KNOWN, PAST] = [0, 1, 2, 3];
const [SOLVABLE, VARYING, PASSIVE] = [0, 1, 2];
// The declaration of a variable that the reduction adds, such as 'ahead(x)', with its description if that is near.
const ADDED = /^  (?:[a-z]+ )*[A-Z]\w* '(\w+\((?:[^'\\]|\\.)*)'(?:\([^)]*\))?(?: "([^"\\]*)")?/;

function readModel(data) {
  const time = pair => pair && { seconds: pair[0], text: pair[1] };
  const equations = data.equations.map(([number, text, description, position, shift, count, , fault], index) => ({
    index, number, text, description, position, count, fault,
    id: `e${index + 1}`, label: number ? `(${number})` : "(–)", shift: time(shift), reads: [], passages: [],
  }));
  const variables = data.variables.map(([name, description, unit, lead, order, fault], index) => ({
    index, name, description, unit, order, fault, id: `v${index + 1}`, lead: time(lead), reads: [], lower: [],
  }));
  const times = data.times.map(time);
  const reads = data.occurrences.map(([e, v, order, lag, moment, held, role, kind]) => {
    const [equation, variable] = [equations[e], variables[v]];
    const read = { equation, variable, order, held, role, kind, lag: times[lag], moment: times[moment] };
    equation.reads.push(read);
    variable.reads.push(read);
    if (kind === MATCHED) equation.match = variable.match = read;
    return read;
  });
  for (const field of ["shiftReason", "differentiationReason"]) {
    for (const [e, kind, by, read, first, demand] of data[`${field}s`]) {
      equations[e][field] = { kind, demand, by: equations[by], read: reads[read], first: equations[first] };
    }
  }
  for (const [v, order, e] of data.lowerDerivatives) {
    variables[v].lower[order] = equations[e] ?? null;
    if (e !== null) (equations[e].lower ??= []).push([variables[v], order]);
  }
  for (const [members, names] of data.mentions) for (const e of members) equations[e].mentions = names;
  const [rows, columns] = [[], []];
  const blocks = data.blocks.map(([own, solved, fault], index) => {
    const block = { number: index + 1, fault, top: rows.length, left: columns.length };
    for (const e of own) rows.push(Object.assign(equations[e], { block, row: rows.length }));
    for (const v of solved) columns.push(Object.assign(variables[v], { block, column: columns.length }));
    return Object.assign(block, { height: own.length, width: solved.length });
  });
  const lines = data.written.split("\n").slice(0, -1).map((text, k) => ({ text, number: k + 1, id: `line${k + 1}` }));
  for (const [number, order, line, text] of data.passages) {
    equations[number - 1].passages.push({ order, line, text });
    lines[line - 1].source = equations[number - 1];
  }
  const named = new Map(variables.map(variable => [variable.name, variable]));
  for (const { text, id } of lines) {
    const [, name, description] = ADDED.exec(text.slice(0, 600)) ?? [];
    if (name && !named.has(name)) named.set(name, { id, description });
  }
  return { ...data, equations, variables, named, rows, columns, blocks, lines };
}

const stored = document.getElementById("data");
const model = { ...readModel(JSON.parse(stored.textContent)), edition: stored.dataset.edition };

const grouped = count => count.toLocaleString("en-US");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
const seconds = value => `${Number(value.toPrecision(6))} s`.replace(/^-/, "−");
const derivative = (name, order) => "der(".repeat(order) + name + ")".repeat(order);
const howOften = count => ["not at all", "once", "twice"][count] ?? `${count} times`;
const duration = time => (isNaN(time.text) ? `${time.text} = ${seconds(time.seconds)}` : seconds(time.seconds));
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
