// The broadcast, a page of signals at a time, each with its lanes to scale.

import { button, h, span } from "./dom.js";
import { examples } from "./examples.js";
import { length, sum, whole } from "./format.js";
import { cellLength, fileTint, lane, letter, runsOf, xor } from "./marks.js";

export const PAGE = 8;
const MOST_BARS = 8;

/** `marks` has a few words for each signal that matters in the current step. */
export function signals(drawing, page, marks, turn) {
  const first = page * PAGE;
  const shown = drawing.signals.slice(first, first + PAGE);
  const longest = Math.max(...shown.map((signal) => signal.length));
  const rows = shown.map((signal, at) => row(drawing, signal, first + at, longest, marks));
  return [
    rows.length ? h("ol.signal-list", rows) : h("p.note", "No piece needs to be sent."),
    drawing.signals.length > PAGE && pager(drawing.signals.length, page, turn),
    notation(drawing, shown),
    !drawing.linear && examples(drawing, first, shown),
    drawing.files.some((file) => !file.asked) &&
    h(
      "p.note",
      "Grey pieces are of files that nobody asked for.",
      !drawing.linear && " They fill holes in parities.",
    ),
    drawing.undrawn > 0 &&
    h("p.note", `Further signals for the longer files take ${length(drawing.undrawn)} files.`),
    drawing.leftover > 0 &&
    h(
      "p.note",
      "Pieces are whole bytes. What that leaves over is sent plain: ",
      drawing.leftover < 0.001 ? "under 0.001 files." : `${length(drawing.leftover)} files.`,
    ),
  ];
}

function row(drawing, signal, index, longest, marks) {
  const from = signal.parts.map((part) => part + 1);
  const source = from.length > 5 ? `${from.length} others` : from.join(", ");
  return h(
    marks.has(index) ? "li.signal.lit" : "li.signal",
    h("span.number", whole(index + 1)),
    h(
      "span.body",
      h(
        "span.formula",
        xor(drawing, signal.lanes, signal.weights),
        from.length > 0 && h("small", `not sent: it follows from ${source}`),
        marks.has(index) && h("span.mark", marks.get(index)),
      ),
      !drawing.linear && h("span.bars", { style: span(signal.length, longest) }, bars(drawing, signal)),
    ),
    h("span.size", { title: "its length, in files" }, length(from.length ? 0 : signal.length)),
  );
}

function bars(drawing, signal) {
  const measure = (cells) => sum(cells, (cell) => cellLength(drawing, cell));
  const lengths = signal.lanes.map(measure);
  return signal.lanes.slice(0, MOST_BARS).map((cells, place) => {
    const parts = (cells.length > MOST_BARS ? runsOf(cells) : cells.map((cell) => [cell])).map(
      (run) => {
        const style = {
          ...fileTint(drawing, run[0][0]),
          "flex-grow": (100 * measure(run)) / lengths[place],
        };
        return h("span.tinted", { style });
      },
    );
    return h("span.bar", { style: span(lengths[place], Math.max(...lengths)) }, parts);
  });
}

/** How to read a chip, with one that is in view. */
function notation(drawing, shown) {
  const cell = shown.flatMap(({ lanes }) => lanes.flat()).find(([, piece]) => piece !== null);
  if (!cell) return null;
  const words = ` is piece ${drawing.pieces[cell[1]].name} of file ${letter(cell[0])}. `;
  const lanes = drawing.linear
    ? "Sums and weights are those of a finite field."
    : "A row of pieces is a lane, and ⊕ overlays lanes by XOR.";
  return h("p.note.notation", lane(drawing, [cell]), words, lanes);
}

function pager(total, page, turn) {
  const last = Math.ceil(total / PAGE) - 1;
  const to = (label, target) =>
    button(label, () => turn(target), { "aria-disabled": target < 0 || target > last });
  const range = `${whole(page * PAGE + 1)}–${whole(Math.min(total, (page + 1) * PAGE))}`;
  return h(
    ".pager",
    to("Earlier", page - 1),
    h("small", `${range} of ${whole(total)}`),
    to("Later", page + 1),
  );
}
