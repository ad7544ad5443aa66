// A client's part in a round, as one line.

import { h } from "./dom.js";
import { bytes, whole } from "./format.js";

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
      h("bdi.name", { title: part.file }, part.file),
      part.received_bytes > 0 && h("span.count", { title }, `${whole(part.received_bytes)} B`),
    ),
    part.error && h("p.bad.problem", part.error),
  ];
}
