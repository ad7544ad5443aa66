// Why the broadcast is short: the asked files, less each saving in turn, all to one scale.

import { h, span } from "./dom.js";
import { count, length, percent, sum } from "./format.js";
import { fileTint, label, letter } from "./marks.js";

const GHOSTS = { plain: "cached", coded: "worked out", sent: "shared" };
const MOST_BLOCKS = 48;
// Less than this part of what was asked is rounding, not a saving.
const VISIBLE = 1e-5;

/** If a `round` had several files for a client, the headline is for all, and the bars are not. */
export function saving(drawing, subtitle, round) {
  const askers = drawing.clients.filter((client) => client.file !== null);
  const distinct = sum(drawing.files, (file) => (file.asked ? file.size : 0));
  const caption = h("p.caption", subtitle);
  const whole = round && headline(round.broadcast_bytes, round.no_cache_bytes, round.files);
  if (!distinct) {
    const title = askers.length ? "The asked files are empty" : "Nobody asks for a file";
    return [whole ?? h("h2.headline", `${title}, so there is nothing to send`), caption];
  }
  const stages = stagesOf(drawing, askers, distinct);
  const rows = stages.map((stage, at) => row(drawing, stage, stages[at - 1], stages[0].total));
  const files = drawing.files.filter((file) => file.asked).length;
  return [whole ?? headline(drawing.load, distinct, files), caption, h("ol.stages", rows)];
}

function headline(sent, distinct, files) {
  const saved = 1 - sent / distinct;
  const what = files === 1 ? "the file it delivers" : `the ${count(files, "file")} it delivers`;
  if (!sent) return h("h2.headline", "The caches hold it all, so ", h("em", "nothing is sent"));
  if (saved < -0.005) return h("h2.headline", `The broadcast is longer than ${what}`);
  if (saved < VISIBLE) return h("h2.headline", `The broadcast is as long as ${what}`);
  return h("h2.headline", "One broadcast, ", h("em", `${percent(saved)} shorter`), ` than ${what}`);
}

function stagesOf(drawing, askers, distinct) {
  const stage = (kind, title, words, lack) => ({
    kind,
    title,
    words,
    total: sum(askers, lack),
    blocks: askers.map((client) => ({ length: lack(client), files: [client.file] })),
  });
  const asked = stage(
    "asked",
    "What the clients ask for",
    "With no caches, all of it is sent.",
    (client) => client.plain + client.unlocked + client.heard,
  );
  const repeats = asked.total - distinct > VISIBLE;
  if (repeats) {
    asked.words = `Some ask alike. With no caches each file goes once: ${length(distinct)} in all.`;
  }
  const savings = [
    stage(
      "plain",
      "Skip what they have cached",
      drawing.partial || drawing.clients.some((client) => client.head_files)
        ? "Before anyone asked, each client stored whole files, or pieces of many."
        : "Before anyone asked, each client stored some pieces of every file.",
      (client) => client.unlocked + client.heard,
    ),
    stage(
      "coded",
      "Skip what they can work out",
      "Caches also hold mixes of files: overhear A and B, and a stored A+B+C gives C.",
      (client) => client.heard,
    ),
  ];
  const stages = [asked];
  for (const next of savings) {
    if (stages.at(-1).total - next.total > VISIBLE * asked.total) stages.push(next);
  }
  const words = lastWords(drawing, stages.at(-1).total, repeats);
  const sent = { kind: "sent", ...words, total: drawing.load, blocks: broadcastBlocks(drawing) };
  return [...stages, sent];
}

function lastWords(drawing, lacking, repeats) {
  if (drawing.linear) {
    return { title: "Send sums", words: "With its cached sums, each client solves for its file." };
  }
  if (drawing.load > lacking * (1 + VISIBLE)) {
    return { title: "Send the rest", words: "Some extra pieces go out to unlock the parities." };
  }
  if (drawing.signals.some((signal) => signal.lanes.length > 1)) {
    const trick = "One signal A⊕B serves two: a client that knows B gets A, and vice versa.";
    const words = repeats ? `${trick} Those who ask alike share signals too.` : trick;
    return { title: "Send the rest, overlaid", words };
  }
  const words = repeats ? "Those who ask alike share a signal." : "No pieces are overlaid here.";
  return { title: "Send the rest", words };
}

/** The signals in their order, or of many, the total for each number of lanes. */
function broadcastBlocks(drawing) {
  const sent = drawing.signals.filter((signal) => !signal.parts.length);
  const blocks = sent.length <= MOST_BLOCKS
    ? sent.map(({ length, lanes }) => {
      const files = lanes.map((cells) => cells[0][0]);
      return { length, files: drawing.linear ? [...new Set(files)] : files };
    })
    : [...Map.groupBy(sent, (signal) => signal.lanes.length)]
      .sort(([one], [other]) => one - other)
      .map(([lanes, signals]) => ({
        length: sum(signals, (signal) => signal.length),
        files: Array(Math.min(lanes, 12)).fill(null),
        text: count(lanes, "lane"),
        title: `${count(signals.length, "signal")} of ${count(lanes, "lane")}`,
      }));
  return [
    ...blocks,
    { length: drawing.undrawn, files: [null], title: "further signals" },
    { length: drawing.leftover, files: [null], title: "left by rounding" },
  ];
}

function row(drawing, { kind, title, words, total, blocks }, before, scale) {
  const saved = before ? before.total - total : 0;
  const drawn = blocks.filter((each) => each.length > VISIBLE * scale);
  const ghost = saved > VISIBLE * scale &&
    h(`span.ghost.${kind}`, { style: span(saved, scale) }, label(h("span.tag", GHOSTS[kind])));
  return h(
    `li.stage.${kind}-stage`,
    h("b.title", title),
    h("small.words", words),
    h(
      "span.track",
      { "aria-hidden": true },
      drawn.map((each) => block(drawing, each, scale)),
      ghost,
    ),
    h(
      "span.total",
      ghost && h("small.less", `−${length(saved)}`),
      h("b", length(total)),
      h("small", "files"),
    ),
  );
}

function block(drawing, { length: size, files, text, title }, scale) {
  const layers = files.map((file) =>
    file === null ? h("span.layer.any") : h("span.layer.tinted", { style: fileTint(drawing, file) })
  );
  const letters = files.includes(null) ? "" : files.map(letter).join("⊕");
  const properties = {
    style: span(size, scale),
    title: `${title ?? letters}: ${length(size)} files`,
  };
  return h("span.block", properties, layers, label(text ?? letters));
}
