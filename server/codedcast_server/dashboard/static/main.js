// The page: its two views, the token, the theme, and whether the server is there.

import { hasToken, remembered, setToken } from "./api.js";
import { fill, mount, redraw } from "./dom.js";
import { createLive } from "./live.js";
import { watch } from "./watch.js";
import { createWhatIf } from "./whatif.js";

const THEME = "codedcast-theme";
const PHASES = {
  ready: ["good", "Ready"],
  waiting: ["warn", "Waiting for clients"],
  planning: ["busy", "Planning"],
  placing: ["busy", "Filling the caches"],
  failed: ["bad", "Placement failed"],
};

const find = (id) => document.getElementById(id);
const isImagining = () => location.hash.split("?")[0] === "#what-if";
const live = createLive(() => refresh());
const whatIf = createWhatIf();
let status;

function setPhase(kind, words) {
  find("phase").className = kind;
  fill(find("phase"), words);
}

function route() {
  const imagining = isImagining();
  find("to-live").ariaCurrent = imagining ? null : "page";
  find("to-what-if").ariaCurrent = imagining ? "page" : null;
  if (imagining && status) whatIf.hear(status);
  redraw();
}

function show(look) {
  status = look.status;
  find("gone").hidden = find("gate").hidden = true;
  Object.assign(find("views"), { hidden: false, className: "" });
  setPhase(...(status.round ? ["busy", "Broadcasting"] : PHASES[status.state]));
  live.hear(look);
  route();
}

function trouble(refusal) {
  status = undefined;
  // A client's token is known, but may not read the status.
  if (refusal.status === 401 || (refusal.status === 403 && hasToken())) return askForToken();
  setPhase("bad", refusal.status ? "Refused" : "Server gone");
  const cause = refusal.status ? `The server refuses: ${refusal.message}.` : "The server is gone.";
  fill(find("gone"), `${cause} What you see is its last known state. Trying again…`);
  find("gone").hidden = false;
  find("views").className = "stale";
}

function askForToken() {
  setPhase("warn", "Token needed");
  find("views").hidden = find("gone").hidden = true;
  find("gate").hidden = false;
  find("wrong").hidden = !hasToken();
  find("token").focus();
  return new Promise((resolve) => {
    find("gate").onsubmit = (event) => {
      event.preventDefault();
      setToken(find("token").value.trim());
      find("token").value = "";
      resolve(true);
    };
  });
}

function setTheme(theme) {
  document.documentElement.style.colorScheme = theme ?? "";
}

find("theme").addEventListener("click", () => {
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const theme = (document.documentElement.style.colorScheme || preferred) === "dark"
    ? "light"
    : "dark";
  setTheme(theme === preferred ? null : theme);
  remembered(() => localStorage.setItem(THEME, document.documentElement.style.colorScheme));
});

find("skip").addEventListener("click", () => {
  document.querySelector(".walk select")?.focus();
});

find("unloaded").remove();
setTheme(remembered(() => localStorage.getItem(THEME)));
mount(() => (isImagining() ? whatIf : live).describe());
addEventListener("hashchange", route);
route();
const refresh = watch(show, trouble);
