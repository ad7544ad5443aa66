// Step through one client's decoding, and watch its file fill up.

import { button, h } from "./dom.js";
import { percent, sum, whole } from "./format.js";
import { fileTint, key, parity, slicesOf, strip } from "./marks.js";
import { signalNames, sources } from "./story.js";

const MOST_UNLOCKS = 4;

export function walk(drawing, chosen, position, { words, formula }, choose, go) {
  const client = drawing.clients[chosen];
  const last = client.steps.length;
  const onchange = ({ target }) => choose(target.selectedIndex);
  const names = drawing.clients.map(({ name }) => h("option", name));
  const controls = h(
    ".controls",
    h("select", { "aria-label": "Client to follow", onchange, selectedIndex: chosen }, names),
    button("Back", () => go(position - 1), { "aria-disabled": position === 0 }),
    h("input", {
      type: "range",
      "aria-label": "Decoding step",
      max: last,
      value: position,
      disabled: !last,
      oninput: ({ target }) => go(target.valueAsNumber),
    }),
    button("Next", () => go(position + 1), { class: "primary", "aria-disabled": position === last }),
    h("small.counter", `${whole(position)} of ${whole(last)}`),
  );
  // Each step has new elements, so that a screen reader says all of it.
  const step = { key: `${chosen} ${position}` };
  const told = [h("p", step, words), formula && h("p.formula", step, formula)];
  const built = client.file !== null && client.way === "scheme" &&
    [progress(drawing, client, position), unlocks(drawing, client, position, go)];
  return h(".walk", controls, h(".told", { "aria-live": "polite" }, told), built);
}

function progress(drawing, client, position) {
  const known = sources(client, position);
  const done = position === client.steps.length;
  const gains = client.steps[position - 1]?.gains ?? [];
  const lit = new Set(gains.filter(([file]) => file === client.file).map(([, piece]) => piece));
  // A piece that no step brings is empty in so small a file: its bytes are among the leftover.
  const kindOf = (piece) => known.get(piece) ?? (done && "heard");
  const labelOf = (piece) => h("span.tag", drawing.pieces[piece].name);
  const { size } = drawing.files[client.file];
  const share = done ? 1 : sum([...known.keys()], (piece) => drawing.pieces[piece].size);
  const part = (kind, amount, words) =>
    amount > 0 && key(kind, `${percent(amount / size)} ${words}`);
  return h(
    ".file",
    { style: fileTint(drawing, client.file) },
    h("p.so-far", h("b", "Its file"), h("small", done ? "complete" : `${percent(share)} so far`)),
    strip(drawing, slicesOf(drawing, client.group), { kindOf, labelOf, lit }),
    h(
      "ul.legend.across",
      part("cached", client.plain, "was cached"),
      part("unlocked", client.unlocked, "from parities"),
      part("heard", client.heard, "from signals"),
    ),
  );
}

/** Which signals unlock which parities: a few around the current step, each a way to get there. */
function unlocks(drawing, client, position, go) {
  const all = [...client.steps.entries()].filter(([, step]) => step.kind === "unlock");
  const passed = all.filter(([index]) => index + 1 < position).length;
  const first = Math.max(0, Math.min(passed - 1, all.length - MOST_UNLOCKS));
  const links = all.slice(first, first + MOST_UNLOCKS).map(([index, step]) =>
    button(
      [parity(drawing, step.piece, step.keys.length), ` by ${signalNames(step)}`],
      () => go(index + 1),
      { "aria-pressed": index + 1 === position, key: index },
    )
  );
  const hidden = all.length - links.length;
  const more = hidden > 0 && h("small", `and ${whole(hidden)} more`);
  return links.length > 0 && h(".unlocks", h("b", "It unlocks"), links, more);
}
