// Each kind of control is a function of (control, set, study) that returns its row, with `show(value)`.

function inWords(control, value, study) {
  const percent = (share) => `${Number((100 * share).toFixed(1))}\u00a0%`;
  switch (control.kind) {
    case "factor":
      return value === 1 ? "unchanged" : `${value > 1 ? "+" : "−"}${percent(Math.abs(value - 1))}`;
    case "share":
      return percent(value);
    case "date":
    case "end":
      return value ? shortDate(value) : "the end";
    case "choice":
      return value;
    case "orders":
      return `${value.length} changed`;
    case "places":
      if (value.length > 2) return `${value.length} areas`;
      return value.map((id) => study.names.get(id)).join(" and ") || "everywhere";
    default:
      return String(Number(value.toPrecision(4)));
  }
}

function row(control, readout, input) {
  input.dataset.key = control.key;
  input.ariaLabel = [control.measure, control.label].filter(Boolean).join(": ");
  const note = control.note && element("small", { className: "muted" }, control.note);
  return element("div", { className: "control" }, element("span", {}, unbroken(control.label)), readout, input, note);
}

function numberControl(control, set, study) {
  const { low: min, high: max, step } = control;
  const slider = element("input", { type: "range", min, max, step });
  const readout = element("output", { ariaHidden: "true" });
  slider.oninput = () => set(slider.valueAsNumber);
  const show = (value) => {
    slider.value = value;
    slider.ariaValueText = readout.value = inWords(control, value, study);
  };
  return Object.assign(row(control, readout, slider), { show });
}

// The slider of an end has one more step, for never.
function dateControl(control, set, study) {
  const first = Date.parse(control.low);
  const position = (date) => Math.round((Date.parse(date) - first) / DAY);
  const last = position(control.high);
  const slider = element("input", { type: "range", min: 0, max: last + (control.kind === "end") });
  const field = element("input", { type: "date", min: control.low, max: control.high });
  const readout = element("output");
  // The browser's own field lies unseen over the readout, for its calendar: 05/04 reads two ways.
  Object.assign(field, { tabIndex: -1, onclick: () => field.showPicker() });
  slider.oninput = () => set(slider.value > last ? null : isoDate(first + slider.value * DAY));
  field.onchange = () => field.value && field.validity.valid && set(field.value);
  const show = (value) => {
    slider.value = value ? position(value) : last + 1;
    slider.ariaValueText = readout.value = value ? longDate(value) : "the end";
    if (field.value !== (value ?? "")) field.value = value ?? "";
  };
  const both = element("span", { className: "calendar", ariaHidden: "true" }, readout, field);
  return Object.assign(row(control, both, slider), { show });
}

// The grid itself stands among the results, where there is room for it.
function ordersControl(control, set) {
  const undo = element("button", { onclick: () => set([]) }, "Undo");
  const show = (value) => (undo.disabled = !value.length);
  return Object.assign(row(control, null, undo), { show });
}

function choiceControl(control, set) {
  const select = element("select");
  fillSelect(select, control.options.map((name) => [name, name]), control.value);
  select.onchange = () => set(select.value);
  const show = (value) => (select.value = value);
  return Object.assign(row(control, null, select), { show });
}

const KINDS = {
  date: dateControl,
  end: dateControl,
  places: placesControl,
  choice: choiceControl,
  orders: ordersControl,
};

function rowsFor(controls, set, study) {
  const rows = controls.map((c) => (KINDS[c.kind] ?? numberControl)(c, (v) => set(c, v), study));
  const show = (valueOf) =>
    controls.forEach((control, at) => {
      rows[at].show(valueOf(control));
      rows[at].classList.toggle("moved", !same(valueOf(control), control.value));
    });
  return { rows, show };
}

function gist(controls, valueOf, study) {
  const usual = (c) => ({
    date: c.low,
    end: null,
    places: [],
    orders: [],
    factor: 1,
    share: +c.key.endsWith(".strength"),
    number: c.key.endsWith(".shift") ? 0 : undefined,
    choice: c.options.find((name) => c.key.endsWith(`.replace.${name}`)),
  });
  const telling = (c) => !same(valueOf(c), usual(c)[c.kind]);
  const told = (c) => {
    const label = c.kind === "places" ? "in" : c.label[0].toLowerCase() + c.label.slice(1);
    const amount = inWords(c, valueOf(c), study);
    return label.includes("…") ? label.replace("…", amount) : `${label} ${amount}`;
  };
  return controls.filter(telling).map(told).join(" · ");
}

function measureCard(name, controls, set, study) {
  const power = controls.find((control) => control.kind === "switch");
  const others = controls.filter((control) => control !== power);
  const { rows, show: showRows } = rowsFor(others, set, study);
  const summary = element("small", { className: "muted" });
  const details = element(
    "details",
    {},
    element("summary", {}, power?.label ?? name, summary),
    power?.note && element("p", { className: "muted" }, power.note),
    ...rows,
  );
  const box = power && element("input", { type: "checkbox", role: "switch", ariaLabel: power.label });
  if (box) box.dataset.key = power.key;
  if (box) box.onchange = () => set(power, box.checked);
  const card = element("div", { className: "card" }, box, details);
  const show = (valueOf) => {
    const isOn = !power || valueOf(power);
    if (box) box.checked = isOn;
    card.hidden = !isOn && power.is_new;
    card.classList.toggle("off", !isOn);
    card.classList.toggle("moved", controls.some((c) => !same(valueOf(c), c.value)));
    for (const each of rows) each.inert = !isOn;
    summary.textContent = isOn ? gist(others, valueOf, study) : "off";
    showRows(valueOf);
  };
  return Object.assign(card, { show, name, power, details, group: controls[0].group });
}

// Gives the nearest value to `wanted` that keeps every start before its end, and bands rising.
function inOrder(control, wanted, scenario, valueOf) {
  const isDate = control.kind === "date" || control.kind === "end";
  const amount = (value) => (value === null ? Infinity : isDate ? Date.parse(value) / DAY : value);
  const at = ([key, offset]) => offset + (key ? amount(valueOf(scenario.controls.find((c) => c.key === key))) : 0);
  let allowed = amount(wanted);
  for (const [low, high] of scenario.orderings) {
    if (low[0] === control.key) allowed = Math.min(allowed, at(high) - low[1]);
    if (high[0] === control.key) allowed = Math.max(allowed, at(low) - high[1]);
  }
  if (Object.is(allowed, amount(wanted))) return wanted;
  return isDate ? isoDate(allowed * DAY) : Number(allowed.toPrecision(12));
}

// Builds a scenario's controls, and returns a function that shows their values.
function buildControls(scenario, set, study) {
  const cardsBefore = [...document.querySelectorAll("aside .card")];
  const byMeasure = new Map();
  for (const control of scenario.controls) {
    byMeasure.set(control.measure, [...(byMeasure.get(control.measure) ?? []), control]);
  }
  const loose = byMeasure.get(null) ?? [];
  const [dates, pastDates, parameters] = ["decision", "past", "disease"].map((group) =>
    rowsFor(loose.filter((control) => control.group === group), set, study),
  );
  byMeasure.delete(null);
  const cards = [...byMeasure].map(([name, controls]) => measureCard(name, controls, set, study));
  const [calendars, ahead, past] = ["decision", "measure", "past"].map((group) =>
    cards.filter((card) => card.group === group),
  );
  const hasDecision = dates.rows.length || calendars.length;
  const leading = hasDecision ? calendars[0] : ahead.findLast((card) => !card.power?.is_new);
  for (const card of cards) {
    const before = cardsBefore.find((other) => other.name === card.name);
    card.details.open = before ? before.details.open : card === leading || Boolean(card.power?.is_new);
  }
  byId("dates").replaceChildren(...dates.rows);
  byId("dates").hidden = !dates.rows.length;
  byId("measures").replaceChildren(...calendars, ...ahead);
  const [pastTitle, pastBody] = byId("past").children;
  const pastCard = pastDates.rows.length ? [element("div", { className: "card" }, ...pastDates.rows)] : [];
  pastBody.replaceChildren(...pastCard, ...past);
  byId("past").hidden = !pastBody.children.length;
  if (!hasDecision && !leading) byId("past").open = true;
  if (scenario.today) pastTitle.textContent = `The past, before ${longDate(scenario.today)}`;
  byId("parameters").replaceChildren(...parameters.rows);
  byId("disease").hidden = !parameters.rows.length;
  byId("add").onclick = () => {
    const card = cards.find((each) => each.hidden);
    set(card.power, true);
    card.details.open = true;
    card.querySelector("[type=range]").focus();
  };
  return (valueOf) => {
    for (const part of [...cards, dates, pastDates, parameters]) part.show(valueOf);
    byId("past").classList.toggle("moved", Boolean(pastBody.querySelector(".moved")));
    byId("add").hidden = !cards.some((card) => card.hidden);
  };
}
