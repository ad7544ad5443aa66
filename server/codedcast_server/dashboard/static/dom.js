// The only way in which the page makes elements. A string always becomes text, never markup.

/** `h("p.note", {title: "…", onclick: f, style: {"--hue": 3}}, "text", child)` */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  const properties = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(properties)) {
    if (name === "style") {
      for (const [property, text] of Object.entries(value)) {
        element.style.setProperty(property, text);
      }
    } else if (name.startsWith("on")) {
      element.addEventListener(name.slice(2), value);
    } else if (name.startsWith("aria-") || (value !== false && value != null)) {
      element.setAttribute(name, value === true && !name.startsWith("aria-") ? "" : value);
    }
  }
  element.append(...present(rest));
  return element;
}

/** Replace the children. The focus stays with the element that has the same `data-key`. */
export function fill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...present(children));
  if (key) parent.querySelector(`[data-key="${key}"]`)?.focus({ preventScroll: true });
}

/** Skips a drawing whose facts are as they were, which keeps a selection or a click alive. */
export function whenChanged(draw) {
  let last;
  return (...facts) => {
    const now = JSON.stringify(facts);
    if (now !== last) draw(...facts);
    last = now;
  };
}

/** A button that keeps the focus while it cannot be used. */
export function button(label, act, properties = {}) {
  const onclick = () => made.ariaDisabled !== "true" && act();
  const made = h("button", { type: "button", ...properties, onclick }, label);
  return made;
}

export function card(name, title, ...children) {
  return h(`section.card.${name}`, h("h2", title), children);
}

/** Stretches from the left over `part` of `whole`. */
export function span(part, whole) {
  return { width: `${whole ? (100 * part) / whole : 0}%` };
}

export function between(items, separator) {
  return items.flatMap((item, index) => (index ? [separator(index), item] : [item]));
}

function present(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false);
}
