// What the drawings have in common: a file's letter and colour, lanes, and a file's slices.

import { between, h } from "./dom.js";
import { percent, sum, whole } from "./format.js";

const FIRST_HUES = [250, 55, 160, 340, 95, 295, 205, 20];
const GOLDEN_ANGLE = 137.508;
const MOST_LANES = 6;
const MOST_NAMES = 4;
const MOST_SLICES = 64;

/** A, B, … Z, AA, AB, … */
export function letter(file) {
  const last = String.fromCharCode(65 + (file % 26));
  return file < 26 ? last : letter(Math.floor(file / 26) - 1) + last;
}

/** The style that gives an element a file's colour. A file that nobody asked for is grey. */
export function tint(file, asked = true) {
  return { "--hue": FIRST_HUES[file] ?? (file * GOLDEN_ANGLE) % 360, "--chroma": asked ? 1 : 0 };
}

export function fileTint(drawing, file) {
  return tint(file, drawing.files[file].asked);
}

export function badge(drawing, file) {
  if (file === null) return h("span.badge.idle", { title: "asks for nothing" }, "–");
  const properties = { style: fileTint(drawing, file), title: drawing.files[file].name };
  return h("span.badge.tinted", properties, letter(file));
}

/** Cells as chips, one for each run from the same file. */
export function lane(drawing, cells) {
  const runs = [];
  for (const [file, piece] of cells) {
    if (runs.at(-1)?.file !== file) runs.push({ file, names: [] });
    runs.at(-1).names.push(piece === null ? "plain bytes" : drawing.pieces[piece].name);
  }
  const chips = runs.slice(0, MOST_NAMES).map(({ file, names }) => {
    const title = `${drawing.files[file].name}: ${names.slice(0, 100).join(" ")}`;
    const shown = names.slice(0, MOST_NAMES).join(" ");
    const text = [h("b", letter(file)), " ", shown, more(names.length - MOST_NAMES)];
    return h("span.chip.tinted", { style: fileTint(drawing, file), title }, text);
  });
  return h("span.lane", chips, more(runs.length - MOST_NAMES));
}

export function xor(drawing, lanes) {
  const shown = lanes.slice(0, MOST_LANES).map((cells) => lane(drawing, cells));
  if (lanes.length > MOST_LANES) shown.push(h("span.more", `${lanes.length - MOST_LANES} more`));
  return between(shown, () => sign("⊕"));
}

export function sign(text) {
  return h("span.sign", text);
}

export function parity(drawing, piece, holes) {
  return h("span.chip.parity", h("span.coded"), "σ", h("sub", holes), ` ${drawing.pieces[piece].name}`);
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
 * A slice of several pieces is filled from below, in proportion.
 */
export function strip(drawing, slices, { kindOf, labelOf, lit = new Set() }) {
  const parts = slices.map(({ size, pieces }) => {
    const kinds = Map.groupBy(pieces, kindOf);
    const fills = [...kinds.keys()].filter(Boolean).sort().map((kind) => {
      const share = sum(kinds.get(kind), (piece) => drawing.pieces[piece].size) / size;
      return h(`span.fill.${kind}`, { style: { height: `${100 * share}%` } });
    });
    const one = pieces.length === 1;
    const name = one ? `piece ${drawing.pieces[pieces[0]].name}` : `${whole(pieces.length)} pieces`;
    const label = one && labelOf?.(pieces[0]);
    return h(
      pieces.some((piece) => lit.has(piece)) ? "span.slice.lit" : "span.slice",
      { style: { "flex-grow": size * 1e4 }, title: `${name}: ${percent(size)} of a file` },
      fills,
      label && caption(label),
    );
  });
  return h("span.strip", parts);
}

/** A label for a box. The longer its text, the more room it needs before it shows. */
export function caption(content) {
  const { length } = content.textContent ?? content;
  return h(`span.label${length > 6 ? ".longer" : length > 2 ? ".long" : ""}`, content);
}

export function key(kind, ...words) {
  return h("li", h(`span.swatch.${kind}`), h("span", words));
}

function more(hidden) {
  return hidden > 0 && h("span.more", ` +${whole(hidden)}`);
}
