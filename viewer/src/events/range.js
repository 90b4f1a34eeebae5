// A menu of time ranges, for those who would rather pick `from` and `to` than type them.

import { fill, h, icon, stepFocus } from "../dom.js";
import { minute } from "../format.js";
import { changed, go } from "../route.js";
import { field } from "../widgets.js";
import { RANGES, timeOf } from "./filters.js";

const PRESETS = [{ value: "", label: "All time" }, ...RANGES];

/** @param {string | null} time */
function timeInput(time) {
  const input = h("input", { type: "datetime-local" });
  const date = new Date(timeOf(time ?? ""));
  if (time) input.valueAsNumber = (Math.floor(date.getTime() / 60_000) - date.getTimezoneOffset()) * 60_000;
  return input;
}

export function rangePicker() {
  let filters = new URLSearchParams();
  const preset = () => PRESETS.find(({ value }) => !filters.has("to") && value === (filters.get("from") ?? ""));
  const menu = h("div", { class: "menu", hidden: true, tabindex: -1 });
  const button = h("button", { "aria-expanded": "false", onclick: () => (menu.hidden ? open() : close()) });
  const element = h("div", { class: "dropdown" }, button, menu);
  const stops = () => /** @type {NodeListOf<HTMLElement>} */ (menu.querySelectorAll("input, button"));

  function hide() {
    menu.hidden = true;
    button.ariaExpanded = "false";
  }

  function close() {
    hide();
    button.focus();
  }

  function choose(from = "", to = "") {
    close();
    go(changed({ range: "", from, to }));
  }

  function open() {
    const presets = PRESETS.map((one) => {
      const attributes = {
        class: "option",
        "aria-pressed": String(one === preset()),
        onclick: () => choose(one.value),
      };
      return h("button", attributes, icon("check"), h("span", {}, one.label));
    });
    const inputs = [timeInput(filters.get("from")), timeInput(filters.get("to"))];
    const onsubmit = (/** @type {Event} */ event) => {
      event.preventDefault();
      choose(...inputs.map(({ value }) => value && new Date(value).toISOString()));
    };
    const fields = [field("From", inputs[0]), field("Before", inputs[1]), h("button", {}, "Apply")];
    fill(menu, presets, h("form", { class: "stack tight", onsubmit }, fields));
    menu.hidden = false;
    button.ariaExpanded = "true";
    presets[0].focus();
  }

  // Safari gives a clicked button no focus, which would read as leaving.
  element.addEventListener("mousedown", (event) => {
    if (event.target instanceof Element && event.target.closest("button")) event.preventDefault();
  });
  element.addEventListener("focusout", ({ relatedTarget }) => {
    if (!(relatedTarget instanceof Node && element.contains(relatedTarget))) hide();
  });
  menu.addEventListener("keydown", (event) => {
    if (event.key === "Escape") {
      event.stopPropagation();
      close();
    } else if (!(event.target instanceof HTMLInputElement)) {
      stepFocus(event, stops());
    }
  });

  return {
    element,
    /** @param {URLSearchParams} current */
    show(current) {
      filters = current;
      const [from, to] = ["from", "to"].map((name) => minute(timeOf(filters.get(name) ?? "")));
      button.classList.toggle("set", Boolean(from || to));
      fill(button, h("span", {}, preset()?.label ?? `${from || "Start"} – ${to || "now"}`), icon("down"));
    },
  };
}
