// How far ahead each thing is computed, and when it starts. Things with the same times share a lane.

const lane = (label, ...marks) => html("div", { class: "lane" }, html("div", {}, label),
  html("div", { class: "track" }, marks));
const swatch = (kind, style) => html("span", { class: "track", "aria-hidden": true }, html("i", { class: kind, style }));
const [POINT, BAR] = [{ left: "50%" }, { width: "100%" }];

function axis(from, to) {
  const percent = value => 100 * (value - from) / (to - from);
  return {
    at: (kind, value, ...text) => html("span", { class: kind, style: { left: `${percent(value)}%` } }, text),
    bar: (kind, start, end) => end > start && html("span", {
      class: kind, style: { left: `${percent(start)}%`, width: `${percent(end) - percent(start)}%` },
    }),
  };
}

// Variables by their lead and the oldest value that is read of them, or equations by their shift. Furthest first.
function lanesOf(items, timesOf) {
  const lanes = new Map();
  for (const item of items) {
    const [ahead, oldest] = timesOf(item);
    const key = `${ahead.seconds} ${oldest}`;
    if (!lanes.has(key)) lanes.set(key, { ahead, oldest, members: [] });
    lanes.get(key).members.push(item);
  }
  return [...lanes.values()].sort((a, b) => b.ahead.seconds - a.ahead.seconds || a.oldest - b.oldest);
}

const isVariable = item => "name" in item;
const isFound = item => (isVariable(item) ? search.findsVariable(item) : search.findsEquation(item));

function laneLabel({ ahead, members }) {
  const found = members.filter(isFound);
  const [noun, measure] = isVariable(members[0]) ? ["variable", "lead"] : ["equation", "shift"];
  const names = some(found, item => (isVariable(item) ? variableLink(item) : equationLink(item)), 5);
  const amount = ahead.seconds ? `${measure} ${duration(ahead)}` : `no ${measure}`;
  return [names, soft(`${counted(found.length, noun)}, ${amount}`)];
}

function chart(lanes, head, marks) {
  return pagedList({
    items: lanes, size: 20, noun: "lanes", accepts: ({ members }) => members.some(isFound),
    render: each => lane(laneLabel(each), marks(each)),
    frame: rows => html("div", { class: "chart" }, lane("", head()), rows),
  });
}

function stepChart() {
  const oldest = ({ reads, lead }) => reads.reduce(
    (least, read) => (read.kind === PAST ? Math.min(least, read.moment.seconds) : least), lead.seconds);
  const shifted = model.equations.filter(equation => equation.shift.seconds);
  const lanes = [
    ...lanesOf(model.variables, variable => [variable.lead, oldest(variable)]),
    ...lanesOf(shifted, ({ shift }) => [shift, shift.seconds]),
  ].sort((a, b) => b.ahead.seconds - a.ahead.seconds);
  const from = lanes.reduce((least, each) => Math.min(least, each.oldest), 0);
  const to = lanes[0]?.ahead.seconds ?? 0;
  if (from === to) return null;
  const { at, bar } = axis(from, to);
  const signed = value => (value > 0 ? "+" : "") + seconds(value);
  return chart(lanes, () => at("tick", 0, html("code", {}, "time")), ({ ahead, oldest, members }) => [
    at("upright", 0),
    bar("dotted", 0, ahead.seconds),
    bar("striped", oldest, ahead.seconds),
    oldest < ahead.seconds && at("before", oldest, signed(oldest)),
    at(isVariable(members[0]) ? "diamond" : "ring", ahead.seconds),
    ahead.seconds > 0 && at("after", ahead.seconds, signed(ahead.seconds)),
  ]);
}

function startChart() {
  const [start, first] = [model.startTime, model.startTime - model.leadIn];
  const last = start + model.leadIn / 2;
  const { at, bar } = axis(first, last);
  const head = () => [
    at("tick", first, "written start", soft(seconds(first))), at("tick", start, "your start", soft(seconds(start))),
  ];
  return chart(lanesOf(model.variables, ({ lead }) => [lead, 0]), head, ({ ahead }) => {
    const own = Math.max(start - ahead.seconds, first);
    return [
      bar("dotted", first, own), bar("solid", own, last), at("upright dashed", first), at("upright", start),
      at("after", last, `from ${seconds(own)}`),
    ];
  });
}

function timelineView() {
  if (!model.variables.length || !model.variables[0].lead) return STILL;
  const [step, start] = [stepChart(), model.leadIn && startChart()];
  section("timeline",
    step ? [
      html("h3", {}, "At each step"),
      lede("A variable is computed at time plus its lead, and an equation is imposed at time plus its shift."),
      legend([
        [swatch("diamond", POINT), "variable, newest value"],
        [swatch("striped", BAR), "its past, as far back as constant delays read it"],
        [swatch("ring", POINT), "shifted equation"],
      ]),
      step.elements,
    ] : lede("Nothing is computed ahead, and nothing is read through a constant delay."),
    model.leadIn !== null && html("h3", {}, "The lead-in"),
    model.leadIn === 0 && lede(`There is none: the written model starts with yours, at ${seconds(model.startTime)}.`),
    start && [
      lede(`The written model starts ${seconds(model.leadIn)} before yours. A variable reaches your start early by ` +
        "its lead, and a state waits until then."),
      legend([[swatch("dotted", BAR), "before its own start"], [swatch("solid", BAR), "from its own start on"]]),
      start.elements,
    ]);
  const charts = [step, start].filter(Boolean);
  return {
    update: () => charts.forEach(list => list.update()),
    state: () => charts.map(list => list.state()),
    restore: pages => charts.forEach((list, k) => list.restore(pages[k])),
  };
}
