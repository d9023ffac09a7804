// The browser's history. Each entry keeps the view that the user left, so that Back, Forward and a reload return to it.

const SAVE_AFTER = 300; // milliseconds; browsers limit how often an entry may be rewritten

// `parts` each have a `state` to read and a way to `restore` it. `follow` goes to what the address names.
function keepVisits(parts, follow) {
  const views = new Map();
  let [current, timer] = [];

  // The place is that of the row with the focus, as rows may have other heights on the way back.
  function view() {
    const focused = document.activeElement?.closest("main [id][tabindex], #search");
    const anchor = focused?.closest("main") ? focused : null;
    return {
      edition: model.edition, parts: parts.map(part => part.state()), scrollY, focus: focused?.id,
      top: anchor?.getBoundingClientRect().top,
    };
  }

  function save() {
    clearTimeout(timer);
    views.set(current, view());
    history.replaceState({ visit: current, view: views.get(current) }, "");
  }

  function restore({ parts: states, scrollY: y, focus, top }) {
    parts.forEach((part, k) => part.restore(states[k]));
    const element = focus && document.getElementById(focus);
    markTarget(element);
    element?.focus({ preventScroll: true });
    scrollTo(0, element && top !== undefined ? scrollY + element.getBoundingClientRect().top - top : y);
  }

  function arrive() {
    const known = history.state?.visit && (views.get(history.state.visit) ?? history.state.view);
    current = known ? history.state.visit : Math.random() + 1;
    if (known?.edition === model.edition) restore(known); // else the file has been written anew
    else follow();
    save();
  }

  history.scrollRestoration = "manual";
  addEventListener("popstate", () => {
    views.set(current, view());
    arrive();
  });
  addEventListener("click", event => {
    const address = event.target.closest("a")?.getAttribute("href");
    if (!address?.startsWith("#") || event.defaultPrevented) return;
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    save();
    history.pushState(null, "", address);
    arrive();
  });
  for (const kind of ["scroll", "input", "change", "click", "keyup"]) {
    addEventListener(kind, () => {
      clearTimeout(timer);
      timer = setTimeout(save, SAVE_AFTER);
    }, { capture: true, passive: true });
  }
  arrive();
}

function markTarget(element) {
  document.querySelector(".target")?.classList.remove("target");
  if (element?.matches("tr, .line")) element.classList.add("target");
}
