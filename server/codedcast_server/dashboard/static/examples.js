// The two tricks, each shown on the signals in view: overheard signals, and overlaid lanes.

import { h } from "./dom.js";
import { whole } from "./format.js";
import { cellLength, lane, parity } from "./marks.js";

/** `shown` are the signals in view, and `first` is the place of the first of them. */
export function examples(drawing, first, shown) {
  return [overhearing(drawing, first, shown), overlaying(drawing, first, shown)];
}

/** The longest piece of its own file that a client works out from the signals in view. */
function overhearing(drawing, first, shown) {
  const inView = ([, signal]) => signal >= first && signal < first + shown.length;
  const found = drawing.clients.flatMap((client) =>
    client.steps
      .filter((step) => step.kind === "unlock" && step.keys.length && step.keys.every(inView))
      .map((step) => ({ client, step, own: step.gains.find(([file]) => file === client.file) }))
      .filter(({ own }) => own)
  );
  if (!found.length) return null;
  const size = ({ own }) => cellLength(drawing, own);
  const { client, step, own } = found.reduce((one, other) => size(other) > size(one) ? other : one);
  const heard = step.keys.map(([file]) => [file, step.piece]);
  return h(
    ".example.overhearing",
    h("b", "Overhearing unlocks a parity"),
    h("p.formula", h("bdi.name", client.name), "overhears", lane(drawing, heard)),
    h(
      "p.formula",
      "so its cached",
      parity(drawing, step.piece, heard.length),
      "gives it",
      lane(drawing, [own]),
    ),
  );
}

/** What two clients do with the longest pair of lanes in view. */
function overlaying(drawing, first, shown) {
  const pairs = [...shown.keys()].filter((at) => shown[at].lanes.length === 2);
  for (const at of pairs.sort((one, other) => shown[other].length - shown[one].length)) {
    const lines = [0, 1].map((place) => {
      const uses = (step) => step.signal === first + at && step.lane === place;
      const client = drawing.clients.find(({ steps }) => steps.some(uses));
      const [known, wanted] = [1 - place, place].map((p) => lane(drawing, shown[at].lanes[p]));
      return client &&
        h("p.formula", h("bdi.name", client.name), "knows", known, "so it gets", wanted);
    });
    if (lines.every(Boolean)) {
      const title = `Signal ${whole(first + at + 1)} does the work of two`;
      return h(".example.overlaying", h("b", title), lines);
    }
  }
  return null;
}
