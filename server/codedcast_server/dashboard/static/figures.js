// The cards beside the drawings: the library's parts, the loads, and a round's bytes.

import { card, h, span } from "./dom.js";
import { bytes, count, percent, whole } from "./format.js";
import { key } from "./marks.js";

// The solver's precision.
const MEET = 1e-6;
const PARTS = {
  body: ["Body", "cut into pieces for the scheme"],
  head: ["Head", "kept whole by some client"],
  tail: ["Tail", "in no cache, and sent plain"],
};
const SCATTERED = { ...PARTS, body: ["Scattered", "with some blocks in some cache"] };

/** Those cards that have something to say of this placement and this round. */
export function figures(facts, round) {
  const played = round?.state === "done" && round;
  return [facts && [parts(facts), loads(facts, played)], played && traffic(played)];
}

/** What a round would have sent with no caches, in files. */
export function bareLoad(round) {
  return round.no_cache_bytes / (round.file_bytes || 1);
}

/** Bars to one scale. A row is a class, a label, a value and a tooltip, or else nothing. */
export function levels(name, rows, words) {
  const present = rows.filter(Boolean);
  const longest = Math.max(...present.map((row) => row[2]));
  const bars = present.map(([kind, label, value, title]) =>
    h(
      `li.${kind}`,
      { title },
      h("span", label),
      h("span.track", h("span.level", { style: span(value, longest) })),
      h("b", words(value)),
    )
  );
  return h(`ul.${name}`, bars);
}

function parts(facts) {
  if (!(facts.popularity || facts.head_bytes || facts.tail_bytes)) return null;
  const held = Object.keys(PARTS).filter((part) => facts[`${part}_files`]);
  const bars = held.map((part) =>
    h(`span.part.${part}`, { style: span(facts[`${part}_bytes`], facts.library_bytes) })
  );
  const keys = held.map((part) => {
    const [name, meaning] = (facts.scheme === "scatter" ? SCATTERED : PARTS)[part];
    const amount = `${count(facts[`${part}_files`], "file")}, ${bytes(facts[`${part}_bytes`])}`;
    return key(`part.${part}`, h("b", `${name}: `), `${amount}, ${meaning}.`);
  });
  const shares = h(".shares", { "aria-hidden": true }, bars);
  return card("parts", "Library", shares, h("ul.legend", keys), forecast(facts));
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

function loads(facts, played) {
  // With a popularity, what counts is the mean in bytes, and no worst case.
  if (facts.popularity || facts.body_files === 0 || facts.scheme === "scatter") return null;
  const rows = [
    ["bare", "No caches", facts.no_cache_load, "Each asked file is sent once."],
    ["uncoded", "Uncoded placement", facts.uncoded_load, "The best scheme found without parities."],
    ["planned", "This scheme", facts.planned_load, "No demand needs more, apart from rounding."],
    played && ["measured", "Measured", played.load, `As counted in round ${played.id}.`],
    ["bound", "Lower bound", facts.lower_bound, "Under every scheme, some demand needs this much."],
  ];
  return card(
    "loads",
    "Load",
    h("p.note", "The broadcast’s length. The largest file is 1."),
    levels("levels", rows, (load) => load.toFixed(3)),
    h("p.note", comparison(facts, played)),
  );
}

function comparison(facts, played) {
  const { planned_load: planned, uncoded_load: uncoded, lower_bound: bound } = facts;
  if (facts.body_bytes < facts.library_bytes) {
    return "The plans and the bound are for the worst demand within the body alone.";
  }
  if (facts.library_bytes < facts.files * facts.file_bytes) {
    return [
      "The files differ in size, and the top three bars count each as the largest.",
      played && ` With no caches, round ${played.id} would need ${bareLoad(played).toFixed(3)}.`,
    ];
  }
  return [
    planned < uncoded - MEET && `Parities save ${percent(1 - planned / uncoded)}. `,
    planned < bound + MEET && "The scheme meets the bound, so none is better. ",
    played && played.load > planned + 0.001 &&
    `Round ${played.id} sent more than planned, as pieces are rounded to whole bytes. `,
    played && played.load < planned - 0.001
      ? `Round ${played.id} was easier than the worst demand, which the other bars are for.`
      : "The plans and the bound are for the worst demand.",
  ];
}

function traffic(round) {
  const { no_cache_bytes: bare, popular_bytes: popular, broadcast_bytes: broadcast } = round;
  const rows = [
    ["bare", "No caches", bare, "Each asked file is sent once."],
    popular !== null &&
    ["uncoded", "Ordinary cache", popular, "Each keeps the most wanted files whole: “popular”."],
    ["measured", "Broadcast", broadcast, "The payload, counted once."],
    ["planned", "Left the server", round.sent_bytes, "All that went out for the broadcast."],
  ];
  const words = h("p.note", popular !== null && versus(broadcast, popular), carried(round));
  return card("traffic", `Bytes of round ${whole(round.id)}`, levels("amounts", rows, bytes), words);
}

/** How the bytes compare with those of the scheme `popular`. */
function versus(own, popular) {
  if (Math.abs(own - popular) <= 0.001 * popular) return "That is what an ordinary cache needs. ";
  if (!popular) return "An ordinary cache would need nothing. ";
  const change = own < popular
    ? `${percent(1 - own / popular)} less than`
    : `${(own / popular).toFixed(2)} times`;
  return `That is ${change} what an ordinary cache needs. `;
}

function carried({ sent_bytes: sent, broadcast_bytes: payload, parity_bytes: parities, clients }) {
  if (!payload || !sent) return null;
  const times = `${(sent / payload).toFixed(2)} times the broadcast left the server`;
  return clients.some((part) => part.channel === "multicast")
    ? `${times}, with ${bytes(parities)} of parities for lost datagrams.`
    : `${times}, since each websocket carries its own copy.`;
}
