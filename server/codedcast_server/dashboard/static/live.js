// The real system. The drawings are always for the demands in the pickers, which follow the rounds.

import { Asker, call, hasToken } from "./api.js";
import { clients } from "./clients.js";
import { h, redraw } from "./dom.js";
import { figures } from "./figures.js";
import { count } from "./format.js";
import { describeRound, history } from "./history.js";
import { Pickers } from "./picker.js";
import { createPicture, say, scattered, view } from "./picture.js";
import { stream } from "./stream.js";

const DRAWING_SECONDS = 130;
const MOST_NOTES = 5;

/** `refresh()` asks for a look at the server at once. */
export function createLive(refresh) {
  let look, pickers, drawings, wanted, problem;
  let [follows, chosen, ordered] = [true, null, 0];
  const hold = () => (follows = false);
  const picture = createPicture(hold);
  const isCurrent = ({ placement }) => placement !== null && placement === look.status.placement?.id;

  function hear(next) {
    if (next.files !== look?.files) {
      pickers = next.files && new Pickers(next.files, next.status.placement.clients, hold);
      // Under a stream of rounds, drawing takes no more than a third of the time.
      drawings = new Asker("dashboard/drawing", DRAWING_SECONDS, () => (follows ? 2 : 0));
      [follows, chosen, ordered, wanted] = [true, null, 0, null];
    }
    if (drawings.refusal && drawings.refusal.status !== 422 && !drawings.isBusy) wanted = null;
    look = next;
  }

  function choose(round) {
    [chosen, pickers.demands, follows] = [round.id, pickers.demandsOf(round), false];
  }

  async function start(event) {
    event.preventDefault();
    problem = "Pick a file for at least one client.";
    if (![...pickers.demands.values()].some(Boolean)) return;
    problem = null;
    try {
      ordered = (await call("rounds", { demands: Object.fromEntries(pickers.demands) })).id;
      follows = true;
      refresh();
    } catch (error) {
      problem = `The round may not have started: ${error.message}.`;
      redraw();
    }
  }

  function drawn(round) {
    const text = JSON.stringify([...pickers.demands]);
    if (wanted?.text !== text) {
      drawings.ask(wanted = { text, body: { demands: Object.fromEntries(pickers.demands) } });
    }
    // An older drawing keeps its own caption until the new one has come.
    wanted.caption = round && JSON.stringify([...pickers.demandsOf(round)]) === text
      ? [describeRound(round), round]
      : ["A preview of the picked demands. Start a round to send it."];
    const { answer, refusal, request } = drawings;
    if (refusal) return say("This cannot be drawn now", `The reason: ${refusal.message}.`);
    return answer ? picture(answer, ...request.caption) : say("Drawing the scheme…");
  }

  function describe() {
    if (!look) return null;
    const { status, rounds } = look;
    const latest = rounds.find(isCurrent);
    if (follows && latest?.id >= ordered) {
      [chosen, pickers.demands] = [latest.id, pickers.demandsOf(latest)];
    }
    const round = rounds.find(({ id }) => id === chosen);
    const onchange = ({ target }) => (follows = target.checked);
    const box = h("input", { type: "checkbox", checked: follows, onchange });
    const side = [
      clients(status, round, pickers, { start, problem, hold }),
      figures(status.placement, round),
      history(rounds, round, choose, isCurrent, h("label.follow", box, "Follow new rounds")),
    ];
    const isScattered = status.placement?.scheme === "scatter";
    const main = !pickers ? beforePlacement(status) : isScattered ? scattered(round) : drawn(round);
    const readers = (look.stream.past.length > 0 || isScattered) && stream(look.stream);
    return view(side, [readers, main], drawings.isBusy, notes(status));
  }

  return { hear, describe };
}

function notes({ error, placement }) {
  const changed = placement?.changed_files ?? [];
  const names = changed.slice(0, MOST_NOTES).join(", ");
  const fix = "Put them back, or order a new placement with `codedcast place`.";
  return [
    error && h("p.notice.severe", error.message),
    changed.length > 0 &&
    h("p.notice", `${count(changed.length, "file")} changed since the placement: ${names}. ${fix}`),
    placement?.notes.slice(0, MOST_NOTES).map((line) => h("p.notice", line)),
  ];
}

function beforePlacement(status) {
  const idea =
    "Each client fills a cache before anyone knows what it will ask for. Later, one short " +
    "broadcast gives all of them their files. Until then, gateways read with no cache. " +
    "Meanwhile, try it under “What if”.";
  if (status.state === "planning") return say("Planning the placement", status.activity, idea);
  if (status.state === "failed") return say("There is no placement", idea);
  const missing = Math.max(status.expected_clients - status.clients.length, 1);
  const token = hasToken() ? " --token TOKEN" : "";
  const flags = `--name NAME --cache 0.25 --cache-dir DIR --out DIR${token}`;
  const command = `codedcast client --server ${location.origin} ${flags}`;
  return say(`Waiting for ${count(missing, "more client")}`, idea, h("code", command));
}
