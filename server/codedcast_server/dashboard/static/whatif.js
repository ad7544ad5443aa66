// An imagined system under sliders. The server plans it, and nothing real changes.
// Its settings stand in the address, so that a link or a reload shows the same.

import { call, latestOnly, pause, Refusal, remembered } from "./api.js";
import { button, card, fill, h } from "./dom.js";
import { whole } from "./format.js";
import { createLoads } from "./loads.js";
import { createPicture } from "./picture.js";
import { SCHEMES } from "./schemes.js";

const MOST_CLIENTS = 8;
const PLANNING_SECONDS = 30;
const DEFAULTS = { caches: ["0.05", "0.15", "0.45"], files: 4, scheme: "auto" };
// Anyone can write an address, so only such words go into a command that a reader may paste.
const HARMLESS = /^[\w.,/%+][\w.,/%+-]*$/;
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
  const system = { ...DEFAULTS };
  const picture = createPicture();
  const loads = createLoads();
  const sliders = h(".sliders");
  const fewer = button("Remove a client", () => reset({ caches: system.caches.slice(0, -1) }));
  const more = button("Add a client", () => {
    // With no more files than clients, parities save little, so a spare file is kept.
    if (system.files === system.caches.length + 1) system.files += 1;
    reset({ caches: [...system.caches, system.caches.at(-1)] });
  });
  const onchange = (event) => change({ scheme: event.target.value });
  const schemes = h("select", { onchange }, SCHEMES.map((name) => h("option", name)));
  const command = h("code");
  const controls = card(
    "what-if",
    "What if",
    h(
      "p.note",
      "Each cache is a share of the library: drag it, or type one such as 1/6 or 0.5files. ",
      "The real system stays as it is.",
    ),
    sliders,
    h(".actions", fewer, more),
    h("label.inline", "Scheme", schemes),
    command,
  );
  const element = h(".view", h(".side", controls, loads.element), picture.element);
  let [opened, lacking, address] = [false, true, null];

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
      if (!isLatest()) return;
      const ranges = sliders.querySelectorAll("[type=range]");
      answer.drawing.clients.forEach(({ cache }, at) => (ranges[at].value = 100 * cache));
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
    const caches = system.caches.join(",");
    const scheme = system.scheme === "auto" ? "" : ` --scheme ${system.scheme}`;
    command.hidden = ![caches, system.scheme].every((word) => HARMLESS.test(word));
    command.textContent = command.hidden
      ? ""
      : `codedcast plan --caches ${caches} --files ${system.files}${scheme}`;
    const query = `${new URLSearchParams({ ...system, caches })}`;
    // Safari refuses more than a few changes of the address a second.
    remembered(() =>
      history.replaceState(null, "", `#what-if?${query.replace(/%2[CF]/g, decodeURIComponent)}`)
    );
    address = location.hash;
    plan({ ...system });
  }

  function reset(part) {
    Object.assign(system, part);
    const { caches, files } = system;
    fill(
      sliders,
      caches.map((cache, at) =>
        cacheSlider(at + 1, cache, (text) => change({ caches: system.caches.with(at, text) }))
      ),
      filesSlider(files, (files) => change({ files })),
    );
    fewer.ariaDisabled = caches.length === 1;
    more.ariaDisabled = caches.length >= MOST_CLIENTS;
    schemes.value = system.scheme;
    change({});
  }

  /** Called while the view shows and the server answers. It starts from a small real system. */
  function open(status) {
    if (location.hash === address) {
      return lacking && element.querySelector("[aria-busy=true]") === null && change({});
    }
    reset(addressed() ?? (opened ? {} : real(status)));
    opened = true;
  }

  picture.say("Planning…");
  return { element, open };
}

/** What the address says, if it says anything. The server names whatever is wrong in it. */
function addressed() {
  const query = new URLSearchParams(location.hash.split("?")[1]);
  if (!query.size) return null;
  return {
    caches: query.get("caches")?.split(",", MOST_CLIENTS + 1).map(unspaced) ?? DEFAULTS.caches,
    files: Number(query.get("files") ?? DEFAULTS.files) || 0,
    scheme: query.get("scheme") ?? DEFAULTS.scheme,
  };
}

function real({ placement, clients, ready }) {
  const percents = clients.map((client) =>
    Math.round((100 * client.cache_budget) / placement?.library_bytes)
  );
  const fits = placement && ready && clients.length <= MOST_CLIENTS - 2 &&
    percents.every((n) => n <= 100);
  if (!fits) return {};
  const files = FILE_COUNTS.findLast((files) => files <= placement.files);
  return { caches: percents.map((n) => `${n / 100}`), files };
}

function unspaced(text) {
  return text.replace(/\s/g, "");
}

function cacheSlider(number, start, changed) {
  const id = `cache-${number}`;
  const range = h("input", { id, type: "range", min: 0, max: 100, value: 100 * start || 0 });
  const words = `Share of client ${number}, typed`;
  const exact = h("input.exact", { value: start, "aria-label": words, spellcheck: "false" });
  range.addEventListener("input", () => changed(exact.value = `${range.value / 100}`));
  exact.addEventListener("change", () => changed(unspaced(exact.value)));
  return h(".slider", h("label", { for: id }, `Cache ${number}`), range, exact);
}

function filesSlider(start, changed) {
  const values = [...new Set([...FILE_COUNTS, start])].sort((one, other) => one - other);
  const output = h("b", { "aria-hidden": true });
  const input = h("input", {
    type: "range",
    min: 0,
    max: values.length - 1,
    value: values.indexOf(start),
  });
  const read = () => (input.ariaValueText = output.textContent = whole(values[input.value]));
  input.addEventListener("input", () => {
    read();
    changed(values[input.value]);
  });
  read();
  return h("label.slider", h("span", "Files, N"), input, output);
}
