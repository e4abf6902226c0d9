const DAY = 86_400_000;
const byId = (id) => document.getElementById(id);
const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const isoDate = (time) => new Date(time).toISOString().slice(0, 10);
const DATES = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const FULL_DATES = new Intl.DateTimeFormat("en-GB", { dateStyle: "long", timeZone: "UTC" });
const longDate = (date) => FULL_DATES.format(Date.parse(date));
const shortDate = (date) => DATES.format(Date.parse(date));

// Children that are strings become text, never markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

function fillSelect(select, options, value) {
  select.replaceChildren(...options.map(([id, text]) => new Option(text, id)));
  select.value = value;
}

const unbroken = (text) => text.replace(/ (?=[%…])/g, "\u00a0");
const withCode = (text) => text.split(/`([^`]+)`/).map((part, at) => (at % 2 ? element("code", {}, part) : part));

// Fills the list in a <details>, and hides one that has nothing to list.
function fillList(id, lines) {
  const box = byId(id);
  box.hidden = !lines.length;
  if (same(lines, box.lines)) return;
  box.lines = lines;
  box.lastElementChild.replaceChildren(...lines.map((line) => element("li", {}, ...withCode(line))));
}

function tell(id, heading, lines = []) {
  const box = byId(id);
  const text = JSON.stringify([heading, lines]);
  box.hidden = !heading;
  if (box.told === text) return;
  box.told = text;
  box.replaceChildren(element("b", {}, heading), ...lines.map((line) => element("p", {}, line)));
}
