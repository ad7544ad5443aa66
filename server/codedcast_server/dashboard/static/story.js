// A client's decoding in words and marks. The steps themselves are the engine's.

import { between, h } from "./dom.js";
import { count, percent, whole } from "./format.js";
import { badge, lane, parity, sign, xor } from "./marks.js";

const MOST_KEYS = 6;

/**
 * Position 0 is before the broadcast, and position n follows the n-th step.
 * `pieces` are the holdings that the step uses, and `signals` has a mark for each signal it does.
 */
export function scene(drawing, client, position) {
  const step = client.steps[position - 1];
  if (!step) return { ...opening(drawing, client), pieces: new Set(), signals: new Map() };
  return { hear: hearing, unlock: unlocking, solve: solving }[step.kind](drawing, client, step);
}

/** How each piece of the client's own file has come to it so far. */
export function sources(client, position) {
  const plain = client.holdings.filter(([, holes]) => !holes);
  const known = new Map(plain.map(([piece]) => [piece, "cached"]));
  for (const step of client.steps.slice(0, position)) {
    for (const [file, piece] of step.gains) {
      if (file === client.file) known.set(piece, sourceOf(step));
    }
  }
  return known;
}

function sourceOf(step) {
  if (step.kind === "solve") return step.signals.length ? "heard" : "cached";
  return step.kind === "hear" ? "heard" : "unlocked";
}

export function signalNames(step) {
  const signals = step.signals ?? step.keys.map(([, signal]) => signal);
  const numbers = [...new Set(signals)].map((signal) => signal + 1).sort((a, b) => a - b);
  if (numbers.length > MOST_KEYS) return count(numbers.length, "signal");
  const listed = new Intl.ListFormat("en-GB").format(numbers.map(whole));
  return `${numbers.length > 1 ? "signals" : "signal"} ${listed}`;
}

function opening(drawing, client) {
  const name = h("bdi", client.name);
  if (client.file === null) return { words: [name, " asks for nothing, so it decodes nothing."] };
  const file = drawing.files[client.file];
  const wants = [name, " wants ", badge(drawing, client.file), " ", h("bdi", file.name), ". "];
  if (!file.size) return { words: [wants, "That file is empty."] };
  if (client.way === "kept") return { words: [wants, "It keeps that file whole: nothing is sent."] };
  if (client.way === "whole") return { words: [wants, "That file is sent whole, with no coding."] };
  const held = client.plain ? `${percent(client.plain / file.size)} of it` : "none of it";
  const rest = client.steps.length ? " Press Next to see it get the rest." : "";
  return { words: [wants, `Its cache holds ${held} plain.${rest}`] };
}

function hearing(drawing, client, step) {
  const signal = drawing.signals[step.signal];
  const others = signal.lanes.filter((_, place) => place !== step.lane);
  const own = step.gains.some(([file]) => file === client.file);
  const name = `Signal ${whole(step.signal + 1)}`;
  const rebuilt = signal.parts.length > 0 && `${name} was not sent, but follows from others. `;
  let words;
  if (others.length) {
    const lanes = others.length > 1 ? `${others.length} lanes` : "lane";
    const left = own ? "A part of its own file is left" : "It keeps what is left for later";
    words = `${name} is an XOR, and the client cancels the ${lanes} that it knows. ${left}.`;
  } else if (client.way === "whole") {
    words = `${name} is its file, as it is.`;
  } else if (own) {
    words = `${name} carries a part of its own file, as it is.`;
  } else {
    words = `${name} carries another file, but the client overhears it and keeps a part for later.`;
  }
  const holes = new Map(client.holdings);
  const used = others.length ? others.flat() : step.gains;
  return {
    words: [rebuilt, words],
    formula: [
      h("span.chip", name),
      others.length > 0 && [sign("⊕"), xor(drawing, others)],
      sign("→"),
      lane(drawing, step.gains),
    ],
    pieces: new Set(used.map(([, piece]) => piece).filter((piece) => holes.has(piece))),
    signals: new Map([[
      step.signal,
      others.length ? "cancelled out" : own ? "heard" : "overheard",
    ]]),
  };
}

function solving(drawing, client, step) {
  const rows = step.rows > 0 && count(step.rows, "cached row");
  const terms = [rows, step.signals.length > 0 && signalNames(step)].filter(Boolean);
  return {
    words: step.signals.length
      ? `A weighted sum of ${terms.join(" and ")} is this piece of its file.`
      : "Its cache alone gives this piece of its file.",
    formula: [
      between(terms.map((term) => h("span.chip", term)), () => sign("+")),
      sign("→"),
      lane(drawing, step.gains),
    ],
    pieces: new Set(),
    signals: new Map(step.signals.map((signal) => [signal, "in the sum"])),
  };
}

function unlocking(drawing, client, step) {
  const holes = step.keys.length;
  const own = step.gains.some(([file]) => file === client.file);
  const keys = step.keys.slice(0, MOST_KEYS).map(([file]) => lane(drawing, [[file, step.piece]]));
  if (holes > MOST_KEYS) keys.push(h("span.more", `${holes - MOST_KEYS} more`));
  const gain = own
    ? "a piece of its own file that it never heard"
    : "a piece to cancel a lane with";
  return {
    words: [
      `What it overheard in ${signalNames(step)} fills `,
      holes > 1 ? `the ${holes} holes` : "the hole",
      ` in its parities. That unlocks ${gain}.`,
    ],
    formula: [
      between([parity(drawing, step.piece, holes), ...keys], () => sign("+")),
      sign("→"),
      lane(drawing, step.gains),
    ],
    pieces: new Set([step.piece]),
    signals: new Map(step.keys.map(([, signal]) => [signal, "fills a hole"])),
  };
}
