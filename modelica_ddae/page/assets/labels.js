// Short labels for long names. Each keeps its end, and the parts that set it apart from the names that end alike.

const LABEL = 26;
const LONGEST_LABEL = 40;
const ENDING = 10;

// A name is cut at its dots, and a long word at its capitals, numbers and underscores too.
const piecesOf = name => name.match(/[^.]+|\./g).flatMap(word =>
  (word.length > 14 ? word.match(/[A-Z]?[a-z]{1,12}|\d{1,12}|[^]/g) : word));

function groupsOf(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return [...groups.values()];
}

function labelOf({ pieces, kept }) {
  const isShown = k => kept.has(k) || (pieces[k] === "." && kept.has(k - 1) && kept.has(k + 1));
  const parts = pieces.map((piece, k) => (isShown(k) ? piece : k && !isShown(k - 1) ? "" : "…"));
  return parts.join("").replaceAll("….", "…");
}

// Adds pieces from the end of the name while the label has room for them.
function fillUp(entry, room) {
  const { pieces, kept } = entry;
  let length = labelOf(entry).length;
  for (let k = pieces.length - 1; k >= 0; k--) {
    if (kept.has(k)) continue;
    if (kept.has(pieces.length - 1) && (length += pieces[k].length) > room) break;
    kept.add(k);
  }
}

function distinctLabels(names) {
  const entries = names.flatMap((name, index) =>
    (name.length > LABEL ? { index, pieces: piecesOf(name), kept: new Set() } : []));
  for (const entry of entries) fillUp(entry, ENDING);
  const pending = groupsOf(entries, labelOf).map(group => [group, 0]);
  while (pending.length) {
    const [group, k] = pending.pop();
    if (group.length < 2 || group.every(entry => k >= entry.pieces.length)) continue;
    const parts = groupsOf(group, entry => entry.pieces[k]);
    if (parts.length > 1) for (const entry of group) entry.kept.add(k);
    for (const part of parts) pending.push([part, k + 1]);
  }
  const labels = [...names];
  for (const entry of entries) {
    fillUp(entry, LABEL);
    labels[entry.index] = labelOf(entry);
  }
  // Where the parts that differ are too many, the variable's number tells them apart.
  for (const group of groupsOf(entries, ({ index }) => labels[index])) {
    for (const { index } of group) {
      if (group.length === 1 && labels[index].length <= LONGEST_LABEL) continue;
      labels[index] = `…${names[index].slice(-LABEL)} #${index + 1}`;
    }
  }
  return labels;
}
