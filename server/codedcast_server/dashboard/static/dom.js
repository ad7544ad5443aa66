// The page is described anew whenever anything may have changed, and only the differences reach
// the browser. So the focus, a selection and a dragged slider last. A string is always text.

const SVG = "http://www.w3.org/2000/svg";
const SHAPES = ["svg", "polyline"];
// The user changes these too, so they are set only when their description changes.
const INPUTS = ["value", "checked", "selectedIndex"];

let describePage;

class Description {
  constructor(selector, { key = "", ...properties }, children) {
    const [tag, ...classes] = selector.split(".");
    this.tag = tag || "div";
    this.id = `${selector} ${key}`;
    this.properties = { class: classes.join(" ") || null, ...properties };
    this.children = present(children);
  }
}

/**
 * `h("p.note", {title: "…", onclick: f, style: {"--hue": 3}}, "text", child)`
 *
 * Siblings with the same selector are told apart by their `key`, and else by their order.
 * `after(element)` is called once the element is as described. Each event ends with a `redraw`.
 */
export function h(selector, ...rest) {
  return new Description(selector, rest[0]?.constructor === Object ? rest.shift() : {}, rest);
}

/** From now on the page's views are what `describe()` returns. */
export function mount(describe) {
  describePage = describe;
  redraw();
}

/** Not at once, since removing an element that has the focus causes events itself. */
export function redraw() {
  queueMicrotask(() => fill(document.getElementById("views"), describePage()));
}

/** Make an element's children match these descriptions. */
export function fill(parent, ...described) {
  const children = present(described);
  const old = Map.groupBy(parent.childNodes, (node) => node.description?.id);
  const nodes = children.map((child) => old.get(child.id)?.shift() ?? create(child));
  for (const node of [...old.values()].flat()) node.remove();
  let next = parent.firstChild;
  nodes.forEach((node, at) => {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
    if (children[at].tag) update(node, children[at]);
    else if (node.data !== `${children[at]}`) node.data = children[at];
  });
}

/** While its arguments are the same, so is its description, which then costs nothing. */
export function memoized(describe) {
  let last, description;
  return (...facts) => {
    if (!last?.every((fact, at) => fact === facts[at])) description = describe(...facts);
    last = facts;
    return description;
  };
}

/** A button that keeps the focus while it cannot be used. */
export function button(label, act, properties = {}) {
  const onclick = () => properties["aria-disabled"] || act();
  return h("button", { type: "button", ...properties, onclick }, label);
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

function create({ tag }) {
  if (!tag) return document.createTextNode("");
  return SHAPES.includes(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function update(element, description) {
  if (element.description === description) return;
  const { properties: before = {}, children: had } = element.description ?? {};
  const { properties, children } = element.description = description;
  const changed = Object.keys({ ...before, ...properties })
    .filter((name) => name !== "after" && before[name] !== properties[name]);
  for (const name of changed) if (!INPUTS.includes(name)) set(element, name, properties[name]);
  if (had?.length !== children.length || had.some((child, at) => child !== children[at])) {
    fill(element, children);
  }
  // Last, since a value depends on the range or the options.
  for (const name of changed) if (INPUTS.includes(name)) element[name] = properties[name];
  properties.after?.(element);
}

function set(element, name, value) {
  if (name === "style") {
    for (const [property, text] of Object.entries(value)) element.style.setProperty(property, text);
  } else if (name.startsWith("on")) {
    element.addEventListener(name.slice(2), handle);
  } else if (value == null || (value === false && !name.startsWith("aria-"))) {
    element.removeAttribute(name);
  } else {
    element.setAttribute(name, value);
  }
}

function handle(event) {
  event.currentTarget.description.properties[`on${event.type}`](event);
  redraw();
}
