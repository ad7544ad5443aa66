// The clients as they are now, with each one's demand, and the button that starts a round.

import { button, card, h } from "./dom.js";
import { bytes, count, percent, whole } from "./format.js";
import { letter, tint } from "./marks.js";

// Beyond this many the list scrolls, so a dot for each shows them all at once.
const FEW = 6;
const MOST_NAMES = 20;
const STATES = {
  absent: ["bad", "away"],
  standby: ["quiet", "not in a placement"],
  placing: ["busy", "filling its cache"],
  blocked: ["bad", "blocked"],
  receiving: ["busy", "receiving"],
  catching_up: ["warn", "catching up"],
};
const VERDICTS = {
  idle: ["quiet", "idle"],
  pending: ["busy", "waiting"],
  running: ["busy", "receiving"],
  late: ["warn", "late"],
  delivered: ["good", "✓ identical"],
  failed: ["bad", "✗ failed"],
};

/**
 * `pickers` is null before a placement. `start()` sends their demands, `problem` says what went
 * wrong with that, and `hold()` is called when the reader turns to a client.
 */
export function clients(status, round, pickers, { start, problem, hold }) {
  const parts = new Map(round?.clients.map((part) => [part.name, part]));
  const asked = [...new Set(pickers?.demands.values())].filter((file) => file !== null);
  const rows = status.clients.map((client) => {
    const place = asked.indexOf(pickers?.demands.get(client.name));
    return row(client, place, pickers?.picker(client.name), parts.get(client.name));
  });
  const dots = rows.length > FEW &&
    status.clients.map((client, at) => dot(client, parts.get(client.name), at));
  const connected = status.clients.filter((client) => client.connected).length;
  return card(
    "clients",
    "Clients",
    h("p.note", `${connected} of ${status.expected_clients} connected.${tally(round)}`),
    h(
      "form",
      { onsubmit: start },
      pickers && h(".actions", patterns(pickers), h("button.primary", "Start a round")),
      status.round && sending(status.round),
      h("p.bad.problem", { role: "alert" }, problem),
      h(".dots", { "aria-hidden": true }, dots),
      h("ul.client-list", { onfocusin: hold }, rows),
      pickers?.suggestions,
    ),
  );
}

/** A client's part in a round. */
export function verdict(part) {
  const [kind, word] = VERDICTS[part.state];
  const title = `${bytes(part.received_bytes)} received, ${
    whole(part.wire_bytes)
  } bytes on the wire`;
  return [
    h(
      "p.verdict",
      h(`b.${kind}`, word),
      part.files.length > 1 ? several(part.files) : h("bdi.name", { title: part.file }, part.file),
      part.received_bytes > 0 && h("span.count", { title }, `${whole(part.received_bytes)} B`),
    ),
    part.loss !== null && h("p.verdict.quiet", reception(part)),
    part.waiting && h("p.warn.problem", part.waiting),
    part.error && h("p.bad.problem", part.error),
  ];
}

function tally(round) {
  const askers = round?.clients.filter((part) => part.file !== null);
  if (!askers?.length) return "";
  const right = askers.filter((part) => part.ok).length;
  return ` Round ${round.id}: ${right} of ${askers.length} identical.`;
}

function patterns(pickers) {
  const buttons = ["Different", "Random", "Same"].map((name) =>
    button(name, () => pickers.deal(name), {
      "aria-label": `${name} files for all`,
      title: `Pick ${name === "Same" ? "the same file" : `${name.toLowerCase()} files`} for all`,
    })
  );
  return h("span.patterns", buttons);
}

function sending({ id, broadcast_bytes: done, expected_bytes: all }) {
  const bar = h("progress", { "aria-label": "The broadcast", max: all || 1, value: done });
  return h(".sending", bar, h("small", `Round ${id}: ${bytes(done)} of ${bytes(all)}`));
}

function dot(client, part, at) {
  const [kind, word] = STATES[client.state] ?? VERDICTS[part?.state] ?? ["quiet", "ready"];
  const onclick = () =>
    document.querySelectorAll(".client")[at].scrollIntoView({ block: "nearest" });
  return h(`span.${kind}`, { title: `${client.name}: ${word}`, onclick });
}

function row(client, place, picker, part) {
  const mark = place < 0
    ? h("span.badge.idle", "–")
    : h("span.badge.tinted", { style: tint(place) }, letter(place));
  const held = client.cache_bytes === null ? client.cache : bytes(client.cache_bytes);
  const lines = h(
    "span.two-lines",
    h("bdi.name", { title: client.name }, client.name),
    h("small", { title: `Its cache size is ${client.cache}.` }, `cache ${held}`),
  );
  const isTold = client.state === "receiving" && part?.state === "running";
  const news = h(".news", state(client), part && !isTold && verdict(part));
  return h("li.client", { key: client.name }, h("span.who", mark, lines), picker, news);
}

function state(client) {
  if (!(client.state in STATES)) return null;
  const [kind, word] = STATES[client.state];
  const share = client.placed_bytes / (client.cache_bytes || 1);
  const bar = client.state === "placing" && [
    h("progress", { value: share, "aria-label": "Its cache" }),
    h("span.count", percent(share)),
  ];
  return [
    h("p.verdict", h(`b.${kind}`, word), bar),
    client.error && h("p.bad.problem", client.error),
  ];
}

function several(files) {
  const right = files.filter((file) => file.ok).length;
  const names = files.slice(0, MOST_NAMES).map(({ file }) => file);
  const title = [...names, ...(files.length > MOST_NAMES ? ["…"] : [])].join("\n");
  const all = count(files.length, "file");
  return h("span.name", { title }, right < files.length ? `${whole(right)} of ${all}` : all);
}

function reception({ channel, loss }) {
  return channel === "multicast"
    ? `by multicast, with ${percent(loss)} of the datagrams lost`
    : "over its websocket, as it hears no multicast";
}
