// The clients as they are now, with each one's demand, and the button that starts a round.

import { button, card, fill, h, whenChanged } from "./dom.js";
import { bytes, percent } from "./format.js";
import { letter, tint } from "./marks.js";
import { verdict } from "./verdict.js";

// Beyond this many the list scrolls, so a dot for each shows them all at once.
const FEW = 6;
const STATES = {
  absent: ["bad", "away"],
  standby: ["quiet", "not in a placement"],
  placing: ["busy", "filling its cache"],
  blocked: ["bad", "blocked"],
  receiving: ["busy", "receiving"],
  catching_up: ["warn", "catching up"],
};

/** `pick(name, file)` changes one demand, `deal(pattern)` all of them, and `start()` sends them. */
export function createClients({ pick, deal, start, onFocus }) {
  const summary = h("p.note");
  const list = h("ul.client-list", { onfocusin: onFocus });
  const go = h("button.primary", "Start a round");
  const patterns = ["Different", "Random", "Same"].map((name) =>
    button(name, () => dealAnew(name), {
      "aria-label": `${name} files for all`,
      title: `Pick ${name === "Same" ? "the same file" : `${name.toLowerCase()} files`} for all`,
    })
  );
  const actions = h(".actions", h("span.patterns", patterns), go);
  const sending = h("progress", { "aria-label": "The broadcast" });
  const sent = h("small");
  const progress = h(".sending", sending, sent);
  const problem = h("p.bad.problem", { role: "alert" });
  const extras = h("div");
  const dots = h(".dots", { "aria-hidden": true });
  const form = h("form", { onsubmit }, actions, progress, problem, dots, list, extras);
  const element = card("clients", "Clients", summary, form);
  let rows = new Map();
  let shownLibrary;

  function dealAnew(pattern) {
    for (const row of rows.values()) row.forget();
    deal(pattern);
  }

  async function onsubmit(event) {
    event.preventDefault();
    problem.textContent = (await start()) ?? "";
  }

  /** `demands` has a file or null for each client that the placement is for. */
  function show(status, library, demands, round) {
    const names = status.clients.map((client) => client.name);
    if (library !== shownLibrary || names.join("\n") !== [...rows.keys()].join("\n")) {
      rows = new Map(
        names.map((name) => [name, createRow(name, demands.has(name) && library, pick)]),
      );
      fill(list, [...rows.values()].map((row) => row.element));
      fill(dots, rows.size > FEW && [...rows.values()].map((row) => row.dot));
      fill(extras, library?.suggestions);
      shownLibrary = library;
    }
    const asked = [...new Set(demands.values())].filter((file) => file !== null);
    const parts = new Map(round?.clients.map((part) => [part.name, part]));
    for (const client of status.clients) {
      const file = demands.get(client.name) ?? null;
      rows.get(client.name).show(client, file, asked.indexOf(file), parts.get(client.name));
    }
    const connected = status.clients.filter((client) => client.connected).length;
    const words = `${connected} of ${status.expected_clients} connected.${tally(round)}`;
    if (summary.textContent !== words) summary.textContent = words;
    actions.hidden = !library;
    progress.hidden = !status.round;
    if (status.round) {
      const { id, broadcast_bytes: done, expected_bytes: all } = status.round;
      Object.assign(sending, { max: all || 1, value: done });
      sent.textContent = `Round ${id}: ${bytes(done)} of ${bytes(all)}`;
    }
  }

  return { element, show };
}

function tally(round) {
  const askers = round?.clients.filter((part) => part.file !== null);
  if (!askers?.length) return "";
  const right = askers.filter((part) => part.ok).length;
  return ` Round ${round.id}: ${right} of ${askers.length} identical.`;
}

function createRow(name, library, pick) {
  let shownFile;
  const picker = library &&
    library.picker(`File for ${name}`, (file) => pick(name, shownFile = file));
  const [who, news] = [h("span.who"), h(".news")];
  const element = h("li.client", who, picker && picker.element, news);
  const dot = h("span", { onclick: () => element.scrollIntoView({ block: "nearest" }) });
  const draw = whenChanged((client, place, part) => {
    const mark = place < 0
      ? h("span.badge.idle", "–")
      : h("span.badge.tinted", { style: tint(place) }, letter(place));
    const held = client.cache_bytes === null ? client.cache : bytes(client.cache_bytes);
    const title = `Its cache size is ${client.cache}.`;
    fill(
      who,
      mark,
      h(
        "span.two-lines",
        h("bdi.name", { title: name }, name),
        h("small", { title }, `cache ${held}`),
      ),
    );
    fill(
      news,
      state(client),
      part && !(client.state === "receiving" && part.state === "running") && verdict(part),
    );
    const first = news.querySelector("b");
    Object.assign(dot, {
      className: first?.className ?? "quiet",
      title: `${name}: ${first?.textContent ?? "ready"}`,
    });
  });

  function show(client, file, place, part) {
    if (picker && file !== shownFile) picker.set(shownFile = file);
    draw(client, place, part);
  }

  return { element, dot, show, forget: () => (shownFile = undefined) };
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
