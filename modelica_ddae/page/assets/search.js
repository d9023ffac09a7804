// What the search finds. A word is found anywhere, in either case. One in double quotes is a whole name, as written.

const literally = text => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
const wholeName = name => new RegExp(`(?<![\\w.])${literally(name)}(?![\\w[]|\\.\\w)`, "g");

const search = {
  terms: [],
  set(query) {
    this.terms = [...query.matchAll(/"([^"]*)"?|\S+/g)].filter(([, name]) => name !== "").map(([word, name]) => ({
      name,
      pattern: name ? wholeName(name) : new RegExp(literally(word), "gi"),
    }));
  },
  // Each term has to be in the Modelica text or, unless it is a name, in the description.
  finds(text, description = "", hasElsewhere = () => false) {
    return this.terms.every(term => text.search(term.pattern) >= 0 || hasElsewhere(term) ||
      (!term.name && description.search(term.pattern) >= 0));
  },
  findsEquation({ label, text, description, mentions }) {
    if (!this.terms.length) return true;
    return this.finds(`${label} ${text}`, description, mentions && (term => isMentioned(mentions, term)));
  },
  findsVariable({ name, description }) {
    return this.terms.every(term => !term.name || term.name === name) && this.finds(name, description);
  },
  touches(name) {
    return this.terms.some(term => (term.name ? term.name === name : name.search(term.pattern) >= 0));
  },
};

// All the equations of an algorithm share its names, which are searched once.
function isMentioned(mentions, term) {
  term.known ??= new Map();
  if (!term.known.has(mentions)) term.known.set(mentions, mentions.some(name => name.search(term.pattern) >= 0));
  return term.known.get(mentions);
}
