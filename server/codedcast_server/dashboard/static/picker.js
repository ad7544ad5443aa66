// Choose one file of the library: from a list if it is short, or else by name or number.

import { fill, h } from "./dom.js";

const LONGEST_LIST = 100;
const MOST_SUGGESTIONS = 20;

/** A choice is a file's number from 1, or null for none. */
export function createLibrary(files) {
  const numbers = new Map(files.map((file) => [file.name, file.number]));
  const suggestions = h("datalist", { id: "library" });

  function list(label, picked) {
    const options = files.map((file) => h("option", file.name));
    const onchange = () => picked(element.selectedIndex || null);
    const element = h("select", { "aria-label": label, onchange }, h("option", "nothing"), options);
    return { element, set: (number) => (element.selectedIndex = number ?? 0) };
  }

  function field(label, picked) {
    const placeholder = `name, or 1 to ${files.length}`;
    const element = h("input", {
      list: "library",
      "aria-label": label,
      placeholder,
      oninput,
      onfocus: suggest,
    });

    function suggest() {
      const part = element.value.toLowerCase();
      const found = files.filter((file) => file.name.toLowerCase().includes(part));
      fill(
        suggestions,
        found.slice(0, MOST_SUGGESTIONS).map((file) => h("option", { value: file.name })),
      );
    }

    function oninput() {
      const text = element.value;
      const number = numbers.get(text) ??
        (/^\d+$/.test(text) ? files[text - 1]?.number : undefined);
      const known = number !== undefined || text === "";
      element.setCustomValidity(
        known ? "" : `The library has no such file. Give its ${placeholder}.`,
      );
      suggest();
      if (known) picked(number ?? null);
    }

    function set(number) {
      element.value = number ? files[number - 1].name : "";
      element.setCustomValidity("");
    }

    return { element, set };
  }

  return { files, numbers, suggestions, picker: files.length <= LONGEST_LIST ? list : field };
}
