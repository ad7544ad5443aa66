// Choose a file for each client: from a list if the library is short, or else by name or number.

import { h } from "./dom.js";

const LONGEST_LIST = 100;
const MOST_SUGGESTIONS = 20;

/** `demands` has each client's file by its number from 1, or null for none. */
export class Pickers {
  demands;
  suggestions;
  // What stands in a client's field, for as long as its demand is the one that went with it.
  #typed = new Map();

  /** `onPick` is called when the reader changes a demand. */
  constructor(files, clients, onPick) {
    Object.assign(this, { files, clients, onPick });
    this.numbers = new Map(files.map((file) => [file.name, file.number]));
    this.options = files.length <= LONGEST_LIST &&
      [h("option", "nothing"), ...files.map((file) => h("option", file.name))];
    this.demands = this.#dealt("Different");
  }

  demandsOf(round) {
    const files = new Map(round.clients.map((part) => [part.name, this.numbers.get(part.file)]));
    return new Map(this.clients.map((name) => [name, files.get(name) ?? null]));
  }

  deal(pattern) {
    this.demands = this.#dealt(pattern);
    this.#typed.clear();
    this.onPick();
  }

  picker(name) {
    if (!this.demands.has(name)) return null;
    const [label, number] = [`File for ${name}`, this.demands.get(name)];
    if (!this.options) return this.#field(name, label, number);
    const onchange = ({ target }) => this.#pick(name, target.selectedIndex || null);
    return h("select", { "aria-label": label, onchange, selectedIndex: number ?? 0 }, this.options);
  }

  #dealt(pattern) {
    const choice = {
      Different: (at) => at % this.files.length,
      Random: () => Math.floor(Math.random() * this.files.length),
      Same: () => 0,
    };
    return new Map(this.clients.map((name, at) => [name, choice[pattern](at) + 1]));
  }

  #pick(name, number) {
    this.demands.set(name, number);
    this.onPick();
  }

  #field(name, label, number) {
    const placeholder = `name, or 1 to ${this.files.length}`;
    const typed = this.#typed.get(name);
    const text = typed?.number === number ? typed.text : this.files[number - 1]?.name ?? "";
    const isUnknown = this.#numberOf(text) === undefined;
    const problem = isUnknown ? `The library has no such file. Give its ${placeholder}.` : "";
    const oninput = ({ target: { value } }) => {
      if (this.#numberOf(value) !== undefined) this.#pick(name, this.#numberOf(value));
      this.#typed.set(name, { text: value, number: this.demands.get(name) });
      this.#suggest(value);
    };
    return h("input", {
      list: "library",
      "aria-label": label,
      placeholder,
      value: text,
      oninput,
      onfocus: () => this.#suggest(text),
      after: (element) => element.setCustomValidity(problem),
    });
  }

  #numberOf(text) {
    if (text === "") return null;
    return this.numbers.get(text) ?? (/^\d+$/.test(text) ? this.files[text - 1]?.number : undefined);
  }

  #suggest(text) {
    const found = this.files.filter(({ name }) => name.toLowerCase().includes(text.toLowerCase()));
    const options = found.slice(0, MOST_SUGGESTIONS).map(({ name }) => h("option", { value: name }));
    this.suggestions = h("datalist", { id: "library" }, options);
  }
}
