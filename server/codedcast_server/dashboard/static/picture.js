// All the drawings of one delivery, and the client and step that they point at together.

import { caches } from "./caches.js";
import { card, h, memoized } from "./dom.js";
import { count } from "./format.js";
import { describeRound } from "./history.js";
import { saving } from "./saving.js";
import { PAGE, signals } from "./signals.js";
import { scene } from "./story.js";
import { walk } from "./walk.js";

/** A whole view: the cards at its `side`, and the drawings or the words in their place. */
export function view(side, main, isBusy = false, notes = null) {
  const picture = h(".picture", { "aria-busy": isBusy }, main);
  return h(".view", h(".notes", notes), h(".side", side), picture);
}

/** Words in place of the drawings. */
export function say(title, ...words) {
  const lines = words.map((line) => line && h("p.caption", line));
  return h("section.card.saving", h("h2.headline", title), lines);
}

export function scattered(round) {
  const idea =
    "Each client keeps a share of each file’s blocks, and more of the popular files. A signal is " +
    "the XOR of blocks that several clients want, where each holds all but its own. Signals are " +
    "chosen as they are sent, so there is no list of them to draw.";
  return say("Scattered blocks", idea, round && describeRound(round, false));
}

/**
 * Gives `picture(drawing, caption, round)`, which remembers where the reader is.
 * `onExplore` is called when the reader starts to look into what is shown.
 */
export function createPicture(onExplore = () => {}) {
  // Until the reader turns to a `page` of signals, it is that of the step.
  let shown, chosen, position, page;

  function move(...to) {
    onExplore();
    [chosen, position, page] = to;
  }

  const choose = (client) => move(client, 0);
  const go = (to) => move(chosen, to);
  const turn = (to) => move(chosen, position, to);

  const details = memoized((drawing, chosen, position, page) => {
    const client = drawing.clients[chosen];
    const now = scene(drawing, client, position);
    const inGroup = ({ lanes }) => drawing.pieces[lanes[0][0][1]]?.group === client.group;
    const [signal = Math.max(drawing.signals.findIndex(inGroup), 0)] = now.signals.keys();
    const how = drawing.construction && `, ${drawing.construction}`;
    const files = count(drawing.library_files, "file") + (drawing.partial ? " in the body" : "");
    const facts = `Before anyone asks. ${files}; scheme “${drawing.scheme}”${how}.`;
    const held = h("div", caches(drawing, chosen, now.pieces, choose));
    const sent = h("div", signals(drawing, page ?? Math.floor(signal / PAGE), now.signals, turn));
    const steps = walk(drawing, chosen, position, now, choose, go);
    return h(
      ".details",
      { after: (element) => page === undefined && reveal(element.querySelector(".matrix")) },
      part("caches", 1, "Fill the caches", facts, held),
      part("signals", 2, "Broadcast", "Everyone hears every signal. Lengths are in files.", sent),
      part("decoding", 3, "Decode", "From the cache and the broadcast alone.", steps),
    );
  });

  return (drawing, caption, round) => {
    if (drawing !== shown) {
      const name = shown?.clients[chosen].name;
      const same = drawing.clients.findIndex((each) => each.name === name && each.file !== null);
      [shown, chosen, position, page] = [drawing, same < 0 ? mostTelling(drawing.clients) : same, 0];
    }
    const hero = h("section.card.saving", saving(drawing, caption, totalsOf(round)));
    return [hero, details(drawing, chosen, position, page)];
  };
}

/** Of a round that is more than its drawing. */
function totalsOf(round) {
  if (round?.state !== "done" || round.clients.every((part) => part.files.length < 2)) return null;
  const names = new Set(round.clients.flatMap((part) => part.files.map(({ file }) => file)));
  const { broadcast_bytes, no_cache_bytes } = round;
  return { broadcast_bytes, no_cache_bytes, files: names.size };
}

function part(name, number, title, words, body) {
  return card(name, [h("span.order", number), title], h("p.note", words), body);
}

/** Scroll the caches, and not the page, until the chosen client's shows under the cut. */
function reveal(matrix) {
  const boxOf = (selector) => matrix.querySelector(selector).getBoundingClientRect();
  const [frame, row] = [matrix.getBoundingClientRect(), boxOf('[aria-pressed="true"]')];
  const above = row.top - frame.top - (matrix.querySelector(".cut")?.offsetHeight ?? 0);
  matrix.scrollTop += Math.min(above, Math.max(row.bottom - frame.bottom, 0));
}

/** The client that gains the most from its parities, or else from its cache. */
function mostTelling(clients) {
  const worth = (client) =>
    client.steps.length ? 1 + (client.way === "scheme") + 1000 * client.unlocked + client.plain : 0;
  return clients.reduce(
    (best, client, at) => (worth(client) > worth(clients[best]) ? at : best),
    0,
  );
}
