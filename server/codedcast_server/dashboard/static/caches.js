// A file cut into its pieces, and under it what each client holds of them.

import { button, h } from "./dom.js";
import { count, percent } from "./format.js";
import { badge, key, slicesOf, strip, xor } from "./marks.js";

// Up to this many clients every group is drawn, and beyond it only the chosen client's.
const ALL_GROUPS = 12;
const ROOMY = 6;

export function caches(drawing, chosen, lit, choose) {
  const groups = Map.groupBy(drawing.clients.keys(), (client) => drawing.clients[client].group);
  const own = drawing.clients[chosen].group;
  const shown = drawing.clients.length <= ALL_GROUPS ? [...groups] : [[own, groups.get(own)]];
  const cuts = shown.map(([group]) => slicesOf(drawing, group));
  const anyFile = drawing.partial ? "Body" : "Any file";
  const rows = shown.flatMap(([group, members], at) => {
    const slices = cuts[at];
    return [
      drawing.library_files > 0 && cutRow(drawing, slices, groups.size > 1 ? `Group ${group}` : anyFile),
      members.map((client) => {
        const pressed = client === chosen;
        const properties = { class: "row", "aria-pressed": pressed, key: client };
        const row = cacheRow(drawing, slices, drawing.clients[client], pressed ? lit : undefined);
        return button(row, () => choose(client), properties);
      }),
    ];
  });
  return [
    shown.length < groups.size && groupChoice(groups, own, choose),
    h(drawing.clients.length > ROOMY ? ".matrix.tight" : ".matrix", rows),
    legend(drawing),
    cuts.flat().some((slice) => slice.pieces.length > 1) &&
    h("p.note", "Thin pieces share a column, which is as full as the part of them that is held."),
  ];
}

function groupChoice(groups, own, choose) {
  const options = [...groups].map(([group, members]) =>
    h("option", { value: members[0] }, `Group ${group}: ${count(members.length, "client")}`)
  );
  const onchange = (event) => choose(Number(event.target.value));
  return h(
    "label.inline",
    `${groups.size} groups, each with its own cut and signals`,
    h("select", { onchange, selectedIndex: [...groups.keys()].indexOf(own) }, options),
  );
}

function cutRow(drawing, slices, title) {
  const pieces = slices.flatMap((slice) => slice.pieces).length;
  const labelOf = (piece) => drawing.pieces[piece].name;
  return h(
    ".row.cut",
    h("span.who", h("span.name", h("b", title), h("small", ` ${count(pieces, "piece")}`))),
    strip(drawing, slices, { kindOf: () => "blank", labelOf }),
  );
}

function cacheRow(drawing, slices, client, lit) {
  const holes = new Map(client.holdings);
  const coded = client.holdings.filter(([, number]) => number).length;
  const kindOf = (piece) => holes.has(piece) && (holes.get(piece) ? "coded" : "plain");
  const labelOf = (piece) => holes.get(piece) > 0 && h("span.tag", "σ", h("sub", holes.get(piece)));
  const pieces = !drawing.linear && drawing.library_files > 0 &&
    strip(drawing, slices, { kindOf, labelOf, lit, isMute: true });
  const sums = client.rows.map(({ lanes, weights }) =>
    h("span.formula", xor(drawing, lanes, weights))
  );
  const hidden = client.row_count - sums.length;
  const more = [
    hidden > 0 && h("small", `and ${count(hidden, "more row")}`),
    client.head_files > 0 && h("small", `keeps ${count(client.head_files, "file")} whole`),
  ].filter(Boolean);
  const held = pieces && !more.length ? pieces : h("span.stack", pieces, h("span.sums", sums, more));
  const of = drawing.partial ? "body" : "library";
  return [
    h(
      "span.who",
      badge(drawing, client.file),
      h("bdi.name", { title: client.name }, client.name),
      drawing.library_files > 0 &&
        h("small", { title: `its pieces, as a share of the ${of}` }, percent(client.cache)),
    ),
    held,
    pieces && h("span.unseen", `holds ${count(holes.size - coded, "piece")} plain and ${coded} coded`),
  ];
}

function legend(drawing) {
  if (drawing.linear) return h("p.note", "Each row of a cache is a weighted sum of pieces.");
  if (!drawing.library_files) return null;
  const coded = drawing.clients.some((client) => client.holdings.some(([, holes]) => holes));
  return h(
    "ul.legend",
    key("plain", h("b", "Plain: "), `this piece of every file${drawing.partial ? " of the body" : ""}.`),
    coded &&
      key(
        "coded",
        h("b", "Coded: "),
        ["parities, which mix this piece of all files and take less room. σ", h("sub", "2")],
        " has 2 holes: hear the piece of any 2 files, and the rest follow.",
      ),
  );
}
