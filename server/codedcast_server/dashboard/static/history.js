// The rounds, each as a bar within what it would have taken without caches.

import { button, card, h, span } from "./dom.js";
import { bareLoad } from "./figures.js";
import { bytes, seconds, whole } from "./format.js";
import { key } from "./marks.js";

/** `canChoose(round)` says whether there is anything to show for a round. */
export function history(rounds, chosen, choose, canChoose = () => true, controls = null) {
  const scale = rounds.reduce((most, round) => Math.max(most, bareLoad(round), round.load), 0);
  const rows = rounds.map((round) => {
    const words = `${describeRound(round)} Load ${round.load.toFixed(3)}.`;
    const target = button(cells(round, scale), () => choose(round), {
      title: words,
      "aria-label": words,
      "aria-pressed": round === chosen,
      "aria-disabled": !canChoose(round),
    });
    return h("li", { key: round.id }, target);
  });
  const keys = [key("measured", "measured load"), key("bare", "with no caches")];
  return card(
    "history",
    "Rounds",
    controls,
    !rows.length && h("p.note", "No round has been played yet."),
    h("ol.rounds", rows),
    rows.length > 0 && h("ul.legend.across", keys),
  );
}

/** What a round measured, in one sentence, and how it differs from its drawing if it has one. */
export function describeRound(round, isDrawn = true) {
  const name = `Round ${whole(round.id)}`;
  if (round.state !== "done") {
    return `${name} is ${round.state === "queued" ? "queued" : "under way"}.`;
  }
  const repairs = round.repair_bytes ? `, and ${bytes(round.repair_bytes)} in repairs` : "";
  const shorter = round.broadcast_bytes < round.no_cache_bytes;
  const instead = shorter ? ` instead of ${bytes(round.no_cache_bytes)},` : "";
  const amount = `${bytes(round.broadcast_bytes)}${instead}`;
  const sent = `${name} sent ${amount} in ${seconds(round.seconds)}${repairs}.`;
  const verdict = round.ok ? "Every file arrived identical." : "Not every file has arrived.";
  const late = isDrawn && round.late.length
    ? " It went on without some clients, so it may differ from this drawing."
    : "";
  const several = isDrawn && round.clients.some((part) => part.files.length > 1)
    ? " Clients asked for several files, and the drawings below are for the first of each."
    : "";
  return `${sent} ${verdict}${late}${several}${
    round.cpu_bound ? " The CPU set the pace, not the link." : ""
  }`;
}

function cells(round, scale) {
  const done = round.state === "done";
  const [kind, mark] = !done ? ["busy", "…"] : round.ok ? ["good", "✓"] : ["bad", "✗"];
  return [
    h("span.number", whole(round.id)),
    h(`span.${kind}`, mark),
    h(
      "span.track",
      h("span.level.bare", { style: span(bareLoad(round), scale) }),
      h("span.level.measured", { style: span(round.load, scale) }),
    ),
    h("b", round.load.toFixed(3)),
    h("small", done ? seconds(round.seconds) : round.state),
  ];
}
