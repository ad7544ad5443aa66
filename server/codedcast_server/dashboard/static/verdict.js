// A client's part in a round, as one line.

import { h } from "./dom.js";
import { bytes, count, percent, whole } from "./format.js";

const MOST_NAMES = 20;
const WORDS = {
  idle: ["quiet", "idle"],
  pending: ["busy", "waiting"],
  running: ["busy", "receiving"],
  late: ["warn", "late"],
  delivered: ["good", "✓ identical"],
  failed: ["bad", "✗ failed"],
};

export function verdict(part) {
  const [kind, word] = WORDS[part.state];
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
