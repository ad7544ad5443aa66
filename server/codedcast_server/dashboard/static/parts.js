// How the placement divides the library: head, body and tail.

import { card, fill, h, span, whenChanged } from "./dom.js";
import { bytes, count } from "./format.js";
import { key } from "./marks.js";
import { versus } from "./traffic.js";

const PARTS = {
  body: ["Body", "cut into pieces for the scheme"],
  head: ["Head", "kept whole by some client"],
  tail: ["Tail", "in no cache, and sent plain"],
};

const SCATTERED = { ...PARTS, body: ["Scattered", "with some blocks in some cache"] };

/** It shows only if there is more to say than that the scheme covers every file. */
export function createParts() {
  const body = h("div");
  const element = card("parts", "Library", body);
  element.hidden = true;
  const draw = whenChanged((facts) => {
    const held = Object.keys(PARTS).filter((part) => facts[`${part}_files`]);
    const bars = held.map((part) =>
      h(`span.part.${part}`, { style: span(facts[`${part}_bytes`], facts.library_bytes) })
    );
    const keys = held.map((part) => {
      const [name, meaning] = (facts.scheme === "scatter" ? SCATTERED : PARTS)[part];
      const amount = `${count(facts[`${part}_files`], "file")}, ${bytes(facts[`${part}_bytes`])}`;
      return key(`part.${part}`, h("b", `${name}: `), `${amount}, ${meaning}.`);
    });
    fill(body, h(".shares", { "aria-hidden": true }, bars), h("ul.legend", keys), forecast(facts));
  });

  function show(facts) {
    element.hidden = !facts || !(facts.popularity || facts.head_bytes || facts.tail_bytes);
    if (!element.hidden) draw(facts);
  }

  return { element, show };
}

function forecast({ mean_bytes: mean, popular_bytes: popular, per_round: files, viewers, fresh }) {
  if (mean === null) return null;
  const occasion = viewers
    ? `Serving ${count(Math.max(1, Math.round(viewers)), "viewer")} at each client one file each`
    : `With ${count(files, "file")} a client, a round`;
  return h(
    "p.note",
    `${occasion} should take ${bytes(Math.round(mean))}. `,
    versus(mean, popular),
    fresh?.saved_bytes > 0 &&
      `A fresh plan would save ${bytes(Math.round(fresh.saved_bytes))} of that, and cost ` +
        `${bytes(fresh.cost_bytes)} once: \`codedcast place --fresh\`.`,
  );
}
