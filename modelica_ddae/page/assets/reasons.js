// The records of reasons.py as sentences with links: why an equation is shifted or differentiated, and what an
// occurrence is to its equation.

const LONGEST_LAG = 120;

const equationLink = (equation, words = equation.label) => html("a",
  { href: `#${equation.id}`, title: shortened(equation.text, 200) }, words);
const mention = equation => (equation.number ? equationLink(equation)
  : html("code", {}, equationLink(equation, shortened(equation.text, 40))));
const variableLink = (variable, order = 0) => html("code", {},
  link(variable.id, breakable(derivative(variable.name, order))));
const solvedOrder = read => read.order + (read.role === PASSIVE ? 0 : read.equation.count ?? 0);
const isDelayed = read => read.lag.text !== "0";
const isInput = equation => !equation.number && equation.text.startsWith("input ");
const highest = variable => variableLink(variable, variable.order);

function readCode(read) {
  if (!isDelayed(read)) return variableLink(read.variable, read.order);
  const outer = read.order - read.held;
  return html("code", {}, "der(".repeat(outer), "delay(", variableLink(read.variable, read.held),
    `, ${shortened(read.lag.text, LONGEST_LAG)})`, ")".repeat(outer));
}

function shiftReason(equation) {
  const { kind, by, read, first } = equation.shiftReason;
  const own = equation.match;
  const hidden = ({ match }) => [variableLink(match.variable, match.order), " only as ", readCode(match)];
  const behind = isDelayed(own) && [", but has it only as ", readCode(own)];
  if (!kind) return ["It determines ", variableLink(own.variable, own.order), behind, "."];
  const ahead = ` ${seconds(own.variable.lead.seconds)} ahead`;
  const needs = read && [mention(by), " needs ", variableLink(read.variable), ahead,
    isDelayed(read) && [", for ", readCode(read)]];
  const step = {
    read: [needs, isInput(equation) ? ", and this input has to supply it" : ", and this equation determines it"],
    together: ["It is in one algorithm or when-equation with ", mention(by), ", which is shifted"],
    reset: [needs, ", and this clause resets it"],
    tie: ["Its events or its start are tied to ", mention(by), ", so what it sets is needed", ahead],
  }[kind];
  const isOrigin = isDelayed(first.match);
  if (first === by) return [step, behind, ".", isOrigin && [" ", mention(by), " has ", hidden(first), "."]];
  return [step, behind, ". That goes back to ", mention(first), isOrigin && [", which has ", hidden(first)], "."];
}

const DEMANDS = {
  aside: "an initial equation, an assertion or a clocked equation reads ",
  stateSelect: "a stateSelect asks for ",
  repair: "a repair asks for ",
  paper: "the paper's method asks for ",
};

function differentiationReason(equation) {
  const { kind, by, read, first, demand } = equation.differentiationReason;
  const own = equation.match;
  const has = isInput(equation) ? ", which has to be fed with this input."
    : [", but this equation has only ", variableLink(own.variable, own.order), "."];
  if (!kind) return [DEMANDS[demand].replace(/^./, letter => letter.toUpperCase()), highest(own.variable), has];
  const isAsWritten = cause => !cause.by.count || cause.read.role === PASSIVE;
  const relation = read.kind === PAST ? ", the past of " : ", which its shift turns into ";
  const step = !isAsWritten({ by, read })
    ? [mention(by), ` is differentiated ${howOften(by.count)} and so needs `, highest(own.variable)]
    : [mention(by), " reads ", isDelayed(read) && [readCode(read), relation], highest(own.variable)];
  if (demand) {
    const asked = highest(first.match.variable);
    return [step, has, " That goes back to ", mention(first), `, as ${DEMANDS[demand]}`, asked, "."];
  }
  let start = equation.differentiationReason;
  while (!isAsWritten(start)) start = start.by.differentiationReason;
  const origin = [" That goes back to ", mention(first), ", which reads ", readCode(start.read), "."];
  return [step, has, start.read !== read && origin];
}

// Where the value of a derivative comes from, if that is not from the equation at hand.
function sourceOf(variable, order) {
  if (model.status !== "ok") return null;
  const givenBy = order === variable.order ? variable.match.equation : variable.lower[order];
  const when = model.statesMayChange && order < variable.order ? " at the start" : "";
  if (givenBy === null) return `it is a state${when}, known from integration`;
  if (!givenBy) return null;
  if (isInput(givenBy)) return "it is fed as an input";
  const isShared = givenBy.block.height > 1;
  return [isShared && "the block of ", mention(givenBy), ` computes it${when}`];
}

function pastWords({ variable, moment, role }) {
  if (role === VARYING) return " is past, by a delay that varies";
  const back = variable.lead && variable.lead.seconds - moment.seconds;
  return back > 0 ? ` is past, ${seconds(back)} behind the newest` : " is past";
}

// In a row that is differentiated, an occurrence brings in its derivative.
function readText(read) {
  const { equation, variable, kind, role } = read;
  const order = solvedOrder(read);
  const subject = order === read.order ? readCode(read)
    : [readCode(read), " brings in ", readCode({ ...read, order }), ", which"];
  if (kind === PAST) return html("p", {}, subject, pastWords(read), ".");
  if (kind === MATCHED) {
    const solver = equation.block.height > 1 ? "the block" : "the equation";
    const how = isInput(equation) ? ": it is fed as an input" : `: ${solver} is solved for it`;
    return html("p", {}, subject, " is matched", model.status === "ok" && how, ".");
  }
  const limit = kind === KNOWN &&
    (role === PASSIVE ? ", but is only read here" : [", but below the highest derivative, ", highest(variable)]);
  const source = sourceOf(variable, order);
  return html("p", {}, subject, " is newest", limit, source && ["; ", source], ".");
}
