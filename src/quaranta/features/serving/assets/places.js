// The places of a measure. Typing and the arrow keys only look; Enter or a click adds one.

const MOST_MATCHES = 8;
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
let placeLists = 0;

// The whole name comes first, then names that begin with the text, then those that hold it.
function matchingAreas(text, chosen, study) {
  const typed = folded(text.trim());
  const rank = ({ name }) => (folded(name) === typed ? 0 : folded(name).startsWith(typed) ? 1 : 2);
  const found = study.areas.slice(1).filter(({ id, name }) => !chosen.includes(id) && folded(name).includes(typed));
  return found.sort((one, other) => rank(one) - rank(other)).slice(0, MOST_MATCHES);
}

function placesControl(control, set, study) {
  const chips = element("span", { className: "chips" });
  const list = element("div", { id: `places-${++placeLists}`, role: "listbox", hidden: true });
  const field = element("input", { role: "combobox", placeholder: "Add a place or region…", autocomplete: "off" });
  field.setAttribute("aria-controls", list.id);
  let chosen = null;
  let matches = [];
  let active = -1;
  const offer = (found, at = -1) => {
    [matches, active] = [found, at];
    const option = (area, position) => {
      const onpointerdown = (event) => (event.preventDefault(), add(area));
      const properties = { id: `${list.id}-${position}`, role: "option", ariaSelected: position === at };
      return element("div", { ...properties, onpointerdown }, area.name);
    };
    const none = field.value && element("small", { className: "muted" }, "No other place has this name.");
    list.replaceChildren(...(found.length ? found.map(option) : [none]));
    list.hidden = !found.length && !none;
    field.ariaExpanded = !list.hidden;
    field.setAttribute("aria-activedescendant", at < 0 ? "" : `${list.id}-${at}`);
  };
  const close = () => ((field.value = ""), offer([]));
  const add = (area) => (close(), set([...chosen, area.id]));
  field.oninput = field.onclick = () => offer(matchingAreas(field.value, chosen, study), field.value ? 0 : -1);
  field.onblur = close;
  field.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      const found = matchingAreas(field.value, chosen, study);
      offer(found, Math.max(0, Math.min(active + step, found.length - 1)));
    } else if (event.key === "Enter" && matches[active]) add(matches[active]);
    else if (event.key === "Escape") close();
    else return;
    event.preventDefault();
  };
  const chip = (id) => {
    const name = study.names.get(id);
    const onclick = () => (set(chosen.filter((other) => other !== id)), field.focus());
    return element("button", { ariaLabel: `Remove ${name}`, onclick }, `${name} ×`);
  };
  const show = (value) => {
    if (same(value, chosen)) return;
    chosen = value;
    chips.replaceChildren(...(value.length ? value.map(chip) : ["everywhere"]));
  };
  const made = row(control, chips, field);
  made.append(list);
  return Object.assign(made, { show });
}
