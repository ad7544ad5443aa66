// An imagined system under sliders. The server plans it, and nothing real changes.

import { call, latestOnly, pause, Refusal } from "./api.js";
import { button, card, fill, h } from "./dom.js";
import { whole } from "./format.js";
import { createLoads } from "./loads.js";
import { createPicture } from "./picture.js";

const MOST_CLIENTS = 8;
const PLANNING_SECONDS = 30;
const SCHEMES = ["auto", "paper", "coded", "uncoded", "man", "decentralized", "local", "none"];
const FILE_COUNTS = [...Array(16).keys()].map((n) => n + 1).concat(
  20,
  30,
  50,
  100,
  300,
  1000,
  10000,
);

export function createWhatIf() {
  const system = { percents: [5, 15, 45], files: 4, scheme: "auto" };
  const picture = createPicture();
  const loads = createLoads();
  const sliders = h(".sliders");
  const fewer = button("Remove a client", () => resize(system.percents.slice(0, -1)));
  const more = button("Add a client", () => {
    // With no more files than clients, parities save little, so a spare file is kept.
    if (system.files === system.percents.length + 1) system.files += 1;
    resize([...system.percents, system.percents.at(-1)]);
  });
  const onchange = (event) => change({ scheme: event.target.value });
  const schemes = h("select", { onchange }, SCHEMES.map((name) => h("option", name)));
  const command = h("code");
  const controls = card(
    "what-if",
    "What if",
    h("p.note", "Each cache is a share of the library. The real system stays as it is."),
    sliders,
    h(".actions", fewer, more),
    h("label.inline", "Scheme", schemes),
    command,
  );
  const element = h(".view", h(".side", controls, loads.element), picture.element);
  let [opened, lacking] = [false, true];

  const plan = latestOnly(async (request, isLatest) => {
    picture.setBusy(true);
    try {
      const answer = await call("dashboard/what-if", request, PLANNING_SECONDS);
      picture.show(answer.drawing);
      picture.setCaption(
        "A plan for equal files, with as many different ones asked for as can be.",
      );
      loads.show(answer);
      lacking = false;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      lacking = [0, 401].includes(error.status);
      if (error.status === 429) await pause(500);
      if (!isLatest()) return;
      const again = error.status === 429 && button("Try again", () => change({}));
      picture.say("There is no plan for this", `The reason: ${error.message}.`, again);
      loads.show(null);
    } finally {
      picture.setBusy(!isLatest());
    }
  });

  function change(part) {
    Object.assign(system, part);
    const caches = system.percents.map((share) => share / 100).join(",");
    const scheme = system.scheme === "auto" ? "" : ` --scheme ${system.scheme}`;
    command.textContent = `codedcast plan --caches ${caches} --files ${system.files}${scheme}`;
    plan({ ...system });
  }

  function resize(percents) {
    const shares = [...Array(101).keys()];
    fill(
      sliders,
      percents.map((share, at) =>
        slider(
          `Cache ${at + 1}`,
          shares,
          share,
          (n) => `${n}%`,
          (n) => change({ percents: system.percents.with(at, n) }),
        )
      ),
      slider("Files, N", FILE_COUNTS, system.files, whole, (files) => change({ files })),
    );
    fewer.ariaDisabled = percents.length === 1;
    more.ariaDisabled = percents.length === MOST_CLIENTS;
    change({ percents });
  }

  /** Called while the view shows and the server answers. It starts from a small real system. */
  function open(status) {
    if (opened) return lacking && element.querySelector("[aria-busy=true]") === null && change({});
    opened = true;
    const { placement, clients } = status;
    const shares = clients.map((client) =>
      Math.round((100 * client.cache_budget) / placement?.library_bytes)
    );
    const fits = placement && status.ready && clients.length <= MOST_CLIENTS - 2 &&
      shares.every((n) => n <= 100);
    if (fits) system.files = FILE_COUNTS.findLast((files) => files <= placement.files);
    resize(fits ? shares : system.percents);
  }

  picture.say("Planning…");
  return { element, open };
}

function slider(label, values, start, words, changed) {
  const output = h("b", { "aria-hidden": true });
  const input = h("input", {
    type: "range",
    min: 0,
    max: values.length - 1,
    value: values.indexOf(start),
  });
  const read = () => (input.ariaValueText = output.textContent = words(values[input.value]));
  input.addEventListener("input", () => {
    read();
    changed(values[input.value]);
  });
  read();
  return h("label.slider", h("span", label), input, output);
}
