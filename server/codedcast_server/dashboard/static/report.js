// The page of `run --report`: the dashboard's drawings, from data in the page itself.

import { verdict } from "./clients.js";
import { card, h, mount } from "./dom.js";
import { figures } from "./figures.js";
import { whole } from "./format.js";
import { describeRound, history } from "./history.js";
import { badge } from "./marks.js";
import { createPicture, say, scattered, view } from "./picture.js";

const { run, drawings, drawn } = JSON.parse(document.getElementById("data").textContent);
const picture = createPicture();
let round = run.rounds.find((each) => !each.ok) ?? run.rounds[0];

function describe() {
  const drawing = drawings[drawn[round.id]];
  const rows = round.clients.map((part) => row(part, drawing));
  const parts = h("ul.client-list", { tabindex: 0, "aria-label": "Verdicts" }, rows);
  const side = [
    card("clients", `Clients in round ${whole(round.id)}`, parts),
    figures(run, round),
    history(run.rounds, round, (chosen) => (round = chosen)),
  ];
  return view(side, drawing ? picture(drawing, describeRound(round), round) : undrawn());
}

function undrawn() {
  if (run.scheme === "scatter") return scattered(round);
  const advice = "To draw it, run its files again with --demands.";
  return say("This page has no drawing of this round", describeRound(round), advice);
}

function row(part, drawing) {
  const mark = drawing &&
    badge(drawing, drawing.clients.find(({ name }) => name === part.name).file);
  return h(
    "li.client",
    h("span.who", mark, h("bdi.name", h("b", part.name))),
    h(".news", verdict(part)),
  );
}

// A run of viewers has no round to draw.
if (round) mount(describe);
