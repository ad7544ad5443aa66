// What the drawings have in common: a file's letter and colour, lanes, and a file's slices.

import { between, h } from "./dom.js";
import { count, percent, sum, whole } from "./format.js";

const FIRST_HUES = [250, 55, 160, 340, 95, 295, 205, 20];
const GOLDEN_ANGLE = 137.508;
const MOST_LANES = 6;
const MOST_CHIPS = 4;
const LONGEST_NAMES = 16;
const MOST_SLICES = 64;

/** A, B, … Z, AA, AB, … */
export function letter(file) {
  const last = String.fromCharCode(65 + (file % 26));
  return file < 26 ? last : letter(Math.floor(file / 26) - 1) + last;
}

/** The style that gives an element a file's colour. A file that nobody asked for is grey. */
export function tint(file, asked = true) {
  return {
    "--hue": FIRST_HUES[file] ?? ((file + 1) * GOLDEN_ANGLE) % 360,
    "--chroma": asked ? 1 : 0,
  };
}

export function fileTint(drawing, file) {
  return tint(file, drawing.files[file].asked);
}

export function badge(drawing, file) {
  if (file === null) return h("span.badge.idle", { title: "asks for nothing" }, "–");
  const properties = { style: fileTint(drawing, file), title: drawing.files[file].name };
  return h("span.badge.tinted", properties, letter(file));
}

/** A lane's cells, in runs from the same file. */
export function runsOf(cells) {
  const runs = [];
  for (const cell of cells) {
    if (runs.at(-1)?.[0][0] !== cell[0]) runs.push([]);
    runs.at(-1).push(cell);
  }
  return runs;
}

/** Cells as chips: a file's letter, and its pieces by name or else by their number. */
export function lane(drawing, cells, weight = 1) {
  const runs = runsOf(cells);
  const chips = runs.slice(0, MOST_CHIPS).map((run) => {
    const [[file]] = run;
    const names = run.map(([, piece]) => drawing.pieces[piece]?.name ?? "plain bytes").join(" ");
    const text = run.length > 1 && names.length > LONGEST_NAMES
      ? count(run.length, "piece")
      : names;
    const title = `${drawing.files[file].name}: ${names}`;
    return h(
      "span.chip.tinted",
      { style: fileTint(drawing, file), title },
      h("b", letter(file)),
      ` ${text}`,
    );
  });
  const hidden = runs.length - chips.length;
  const factor = weight > 1 && h("span.more.weight", `${weight}·`);
  return h("span.lane", factor, chips, hidden > 0 && h("span.more", ` +${whole(hidden)}`));
}

/** Lanes overlaid, or under a linear scheme added up, each times its weight. */
export function xor(drawing, lanes, weights = []) {
  const shown = lanes.slice(0, MOST_LANES).map((cells, at) => lane(drawing, cells, weights[at]));
  if (lanes.length > MOST_LANES) shown.push(h("span.more", `${lanes.length - MOST_LANES} more`));
  return between(shown, () => sign(drawing.linear ? "+" : "⊕"));
}

export function sign(text) {
  return h("span.sign", text);
}

export function parity(drawing, piece, holes) {
  return h(
    "span.chip.parity",
    h("span.coded"),
    "σ",
    h("sub", holes),
    ` ${drawing.pieces[piece].name}`,
  );
}

export function cellLength(drawing, [file, piece]) {
  return drawing.files[file].size * (piece === null ? 1 : drawing.pieces[piece].size);
}

/** A group's cut from left to right. Of many pieces, thin neighbours share a slice. */
export function slicesOf(drawing, group) {
  const pieces = [...drawing.pieces.keys()].filter((p) => drawing.pieces[p].group === group);
  const thin = pieces.length > MOST_SLICES ? 1 / MOST_SLICES : 0;
  const slices = [];
  for (const piece of pieces) {
    const { size } = drawing.pieces[piece];
    if (!slices.length || slices.at(-1).size >= thin || size >= thin) {
      slices.push({ size: 0, pieces: [] });
    }
    slices.at(-1).size += size;
    slices.at(-1).pieces.push(piece);
  }
  return slices;
}

/**
 * A file as a strip of slices. `kindOf(piece)` gives the class that fills a piece, or nothing.
 * A slice of several pieces is filled from below, in proportion. Screen readers skip a mute one.
 */
export function strip(drawing, slices, { kindOf, labelOf, lit = new Set(), isMute }) {
  const parts = slices.map(({ size, pieces }) => {
    const kinds = Map.groupBy(pieces, kindOf);
    const fills = [...kinds.keys()].filter(Boolean).sort().map((kind) => {
      const share = sum(kinds.get(kind), (piece) => drawing.pieces[piece].size) / size;
      return h(`span.fill.${kind}`, { style: { height: `${100 * share}%` } });
    });
    const one = pieces.length === 1;
    const name = one ? `piece ${drawing.pieces[pieces[0]].name}` : `${whole(pieces.length)} pieces`;
    const text = one && labelOf(pieces[0]);
    return h(
      pieces.some((piece) => lit.has(piece)) ? "span.slice.lit" : "span.slice",
      { style: { "flex-grow": size * 1e4 }, title: `${name}: ${percent(size)} of a file` },
      fills,
      text && label(text),
    );
  });
  return h("span.strip", { "aria-hidden": isMute }, parts);
}

/** A label for a box, which shows only if it fits. */
export function label(content) {
  return h("span.label", h("span", content));
}

export function key(kind, ...words) {
  return h("li", h(`span.swatch.${kind}`), h("span", words));
}
