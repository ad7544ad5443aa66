// What is read through gateways, and what the link carries for it.

import { card, h, span } from "./dom.js";
import { levels } from "./figures.js";
import { count, percent, rate, sum, whole } from "./format.js";

const [KEPT_SECONDS, RECENT_SECONDS, SMOOTHED_SECONDS] = [120, 10, 5];
const MOST_COLUMNS = 12;
// Less than this part is headers, or what was fetched ahead of a reader.
const NOTABLE = 0.02;
const SERIES = [
  ["bare", "No caches", "read_bytes", "All that the readers take."],
  ["uncoded", "Ordinary cache", "popular_bytes", "“popular”, with the same spool."],
  ["measured", "The link", "broadcast_bytes", "The readers’ signals, counted once."],
];

export function stream(facts) {
  if (!facts.past.length) {
    const advice = "Start a client with --listen 8080, and point a player at that port.";
    const words = [h("h2.headline", "Nobody is reading"), h("p.caption", advice)];
    return h(".stream", h("section.card.link", words));
  }
  const list = facts.readings.length > 0 &&
    h("ul.readings", { tabindex: 0, "aria-label": "Who reads what" }, rows(facts.readings));
  const panels = h(
    ".stream-panels",
    card("readers", "Who reads what", h("p.note", whoReads(facts)), list),
    card("served", "Clients served by each signal", served(facts.served)),
  );
  return h(".stream", h("section.card.link", rates(facts)), panels);
}

function mean(past, key) {
  return sum(past, (second) => second[key]) / sum(past, (second) => second.seconds);
}

function rates({ past, has_popular: hasPopular }) {
  const series = SERIES.filter(([, , key]) => hasPopular || key !== "popular_bytes");
  const [own, other] = [series.at(-1), series.at(-2)].map(([, , key]) => mean(past, key));
  const bars = series.map(([kind, label, key, title]) => [kind, label, mean(past, key), title]);
  const [all, sent] = [mean(past, "link_bytes"), mean(past, "sent_bytes")];
  const seconds = count(Math.round(sum(past, (second) => second.seconds)), "second");
  return [
    h("h2.headline", headline(own, other, hasPopular ? "an ordinary cache needs" : "is read")),
    h(
      "p.caption",
      `Means of the last ${seconds}, with each signal counted once. `,
      !hasPopular && "With a popularity, an ordinary cache stands beside them. ",
      all > own * (1 + NOTABLE) && `Rounds, repairs and headers added ${rate(all - own)}. `,
      sent > all * (1 + NOTABLE) &&
        `With each websocket’s copy and any parities, ${rate(sent)} left the server.`,
    ),
    h(".link-rates", chart(past, series), levels("amounts", bars, rate)),
  ];
}

function headline(own, other, what) {
  if (!own) return ["The caches hold it all, so ", h("em", "the link carries nothing")];
  if (!other || own > other * (1 + NOTABLE)) return `The link carries more than ${what}`;
  if (own > other * (1 - NOTABLE)) return `The link carries as much as ${what}`;
  return ["The link carries ", h("em", `${percent(1 - own / other)} less`), ` than ${what}`];
}

/** A gateway tells what was read up to a second late, so single seconds would not compare. */
function chart(past, series) {
  const upTo = (at) => past.slice(Math.max(0, at + 1 - SMOOTHED_SECONDS), at + 1);
  const lines = series.map(([, , key]) => past.map((_, at) => mean(upTo(at), key)));
  const top = Math.max(...lines.flat());
  const curves = lines.map((line, place) => {
    const points = line.map((value, at) => [KEPT_SECONDS - line.length + at, 1 - value / top]);
    return h(`polyline.${series[place][0]}`, { points: points.join(" ") });
  });
  const plot = h("svg", {
    viewBox: `0 0 ${KEPT_SECONDS - 1} 1`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `The rates over two minutes, up to ${rate(top)}`,
  }, curves);
  const ends = h(".ends", h("small", "2 minutes ago"), h("small", "now"));
  return h(".chart", h("small", rate(top)), plot, ends);
}

function whoReads({ readings, unlisted }) {
  if (!readings.length) return `Nothing was read in the last ${RECENT_SECONDS} seconds.`;
  const more = unlisted ? ` The slowest ${whole(unlisted)} are left out.` : "";
  const files = count(readings.length + unlisted, "file");
  return `${files} in the last ${RECENT_SECONDS} seconds.${more}`;
}

/** By name, so that a row keeps its place while its rate moves. */
function rows(readings) {
  const { compare } = new Intl.Collator("en", { numeric: true });
  return readings
    .toSorted((one, other) => compare(one.client, other.client) || compare(one.file, other.file))
    .map((reading) =>
      h(
        "li",
        h("bdi.name", { title: reading.client }, h("b", reading.client)),
        h("bdi.name", { title: reading.file }, reading.file),
        h("small", rate(reading.rate)),
      )
    );
}

function served(counts) {
  const pairs = Object.entries(counts).map(([clients, signals]) => [Number(clients), signals]);
  if (!pairs.length) return h("p.note", "No signal was needed.");
  const total = sum(pairs, ([, signals]) => signals);
  const most = pairs.at(-1)[0];
  const width = Math.ceil(most / MOST_COLUMNS);
  const columns = Array.from({ length: Math.ceil(most / width) }, (_, at) => {
    const [low, high] = [at * width + 1, (at + 1) * width];
    const signals = sum(pairs, ([clients, some]) => (low <= clients && clients <= high ? some : 0));
    return { label: width > 1 ? `${low}–${high}` : `${low}`, signals };
  });
  const tallest = Math.max(...columns.map((column) => column.signals));
  const average = sum(pairs, ([clients, signals]) => clients * signals) / total;
  const items = columns.map(({ label, signals }) =>
    h(
      "li",
      { title: `${count(signals, "signal")}, ${percent(signals / total)}` },
      h("span.column", h("span", { style: { height: span(signals, tallest).width } })),
      h("small", label),
    )
  );
  return [
    h("p.note", `${count(total, "signal")}, for `, h("b", average.toFixed(2)), " each on average."),
    h("ol.columns", items),
  ];
}
