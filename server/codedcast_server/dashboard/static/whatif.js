// An imagined system under sliders. The server plans it, and nothing real changes.
// Its settings stand in the address, so that a link or a reload shows the same.

import { Asker, remembered } from "./api.js";
import { button, card, h } from "./dom.js";
import { figures } from "./figures.js";
import { whole } from "./format.js";
import { createPicture, say, view } from "./picture.js";
import { SCHEMES } from "./schemes.js";

const MOST_CLIENTS = 8;
const PLANNING_SECONDS = 30;
const DEFAULTS = { caches: ["0.05", "0.15", "0.45"], files: 4, scheme: "auto" };
const CAPTION = "A plan for equal files, with as many different ones asked for as can be.";
// Anyone can write an address, so only such words go into a command that a reader may paste.
const HARMLESS = /^[\w.,/%+][\w.,/%+-]*$/;
const FILE_COUNTS = [
  ...Array.from({ length: 16 }, (_, at) => at + 1),
  ...[20, 30, 50, 100, 300, 1000, 10000],
];

export function createWhatIf() {
  const system = { ...DEFAULTS };
  const plans = new Asker("dashboard/what-if", PLANNING_SECONDS);
  const picture = createPicture();
  let address;

  function change(part) {
    Object.assign(system, part);
    const query = `${new URLSearchParams(system)}`.replace(/%2[CF]/g, decodeURIComponent);
    // Safari refuses more than a few changes of the address a second.
    remembered(() => history.replaceState(null, "", `#what-if?${query}`));
    address = location.hash;
    plans.ask({ body: { ...system } });
  }

  /** Called while the view shows and the server answers. It starts from a small real system. */
  function hear(status) {
    if (location.hash !== address) change(addressed() ?? (address ? {} : real(status)));
    else if ([0, 401].includes(plans.refusal?.status) && !plans.isBusy) change({});
  }

  function add() {
    const { caches, files } = system;
    // With no more files than clients, parities save little, so a spare file is kept.
    change({ caches: [...caches, caches.at(-1)], files: files + (files === caches.length + 1) });
  }

  function controls({ caches, files, scheme }) {
    const sliders = caches.map((cache, at) => {
      const share = isNaN(cache) ? plans.answer?.drawing.clients[at]?.cache ?? 0 : cache;
      return cacheSlider(at + 1, cache, share, (text) => change({ caches: caches.with(at, text) }));
    });
    const remove = () => change({ caches: caches.slice(0, -1) });
    const onchange = ({ target }) => change({ scheme: target.value });
    const options = SCHEMES.map((name) => h("option", name));
    const flag = scheme === "auto" ? "" : ` --scheme ${scheme}`;
    return card(
      "what-if",
      "What if",
      h(
        "p.note",
        "Each cache is a share of the library: drag it, or type one such as 1/6 or 0.5files. ",
        "The real system stays as it is.",
      ),
      h(".sliders", sliders, filesSlider(files, (files) => change({ files }))),
      h(
        ".actions",
        button("Remove a client", remove, { "aria-disabled": caches.length === 1 }),
        button("Add a client", add, { "aria-disabled": caches.length >= MOST_CLIENTS }),
      ),
      h("label.inline", "Scheme", h("select", { onchange, value: scheme }, options)),
      [`${caches}`, scheme].every((word) => HARMLESS.test(word)) &&
        h("code", `codedcast plan --caches ${caches} --files ${files}${flag}`),
    );
  }

  function planned({ answer, refusal }) {
    if (answer) return picture(answer.drawing, CAPTION);
    if (!refusal) return say("Planning…");
    const again = refusal.status === 429 && button("Try again", () => change({}));
    return say("There is no plan for this", `The reason: ${refusal.message}.`, again);
  }

  function describe() {
    return view([controls(system), figures(plans.answer)], planned(plans), plans.isBusy);
  }

  return { hear, describe };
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

function cacheSlider(number, text, share, changed) {
  const id = `cache-${number}`;
  const oninput = ({ target }) => changed(`${target.value / 100}`);
  const onchange = ({ target }) => changed(unspaced(target.value));
  const words = `Share of client ${number}, typed`;
  return h(
    ".slider",
    h("label", { for: id }, `Cache ${number}`),
    h("input", { id, type: "range", value: 100 * share, oninput }),
    h("input.exact", { value: text, "aria-label": words, spellcheck: "false", onchange }),
  );
}

function filesSlider(files, changed) {
  const counts = [...new Set([...FILE_COUNTS, files])].sort((one, other) => one - other);
  const input = h("input", {
    type: "range",
    max: counts.length - 1,
    value: counts.indexOf(files),
    "aria-valuetext": whole(files),
    oninput: ({ target }) => changed(counts[target.value]),
  });
  const shown = h("b", { "aria-hidden": true }, whole(files));
  return h("label.slider", h("span", "Files, N"), input, shown);
}
