// Drawing an answer: the headline figures, the curves and the map.

const drawn = { curves: new Map(), map: null };

async function embed(chart) {
  const width = chart.element.clientWidth;
  if (!width || width === chart.width) return;
  chart.width = width;
  const spec = fitted(chart, width);
  chart.view?.finalize();
  // Layers that wait for their data, such as bands, would each log a warning.
  const options = { actions: false, renderer: "canvas", logLevel: 1 };
  chart.view = (await vegaEmbed(chart.element, spec, options)).view;
  if (chart.onclick) chart.view.addEventListener("click", (_, item) => chart.onclick(item?.datum?.id));
}

function buildCharts(study, onPlace) {
  for (const chart of [...drawn.curves.values(), drawn.map]) chart?.view?.finalize();
  drawn.curves = new Map(
    study.charts.map((chart) => {
      const canvas = element("div", { className: "chart", role: "img", ariaLabel: chart.title });
      const figure = element("figure", {}, element("h2", {}, chart.title), canvas);
      return [chart.name, { ...chart, element: canvas, figure }];
    }),
  );
  byId("curves").replaceChildren(...[...drawn.curves.values()].map((chart) => chart.figure));
  drawn.map = study.map && { spec: study.map, element: byId("map").lastElementChild, onclick: onPlace };
  byId("map").hidden = !study.map;
}

function drawFigures(figures) {
  const tile = (figure) => {
    const arrow = ["▼ ", "", "▲ "][figure.sign + 1];
    const made = element(
      "div",
      {},
      element("dt", {}, figure.label),
      element("dd", { className: "value" }, figure.text),
      element("dd", { className: "muted range" }, figure.range),
      element("dd", { className: `change ${figure.tone ?? ""}` }, figure.change && arrow + figure.change),
      element("dd", { className: "muted note" }, [figure.against, figure.note].filter(Boolean).join("\n")),
    );
    const { name, value, median, difference = "" } = figure;
    Object.assign(made.dataset, { name, value, median, difference });
    return made;
  };
  byId("figures").replaceChildren(...figures.map(tile));
}

// Says what the figures cover, and what they come to against the `other` scenario.
function drawWords(answer, scenario, other, area) {
  const where = area ? ` in ${area}` : "";
  const opening = other.isOrigin && answer.moved ? `With ${answer.moved}, against` : "Against";
  const parts = [element("b", {}, `${opening} ${other.name}${where}: `), unbroken(`${answer.gist}. ${answer.worth}`)];
  const hint = other.isItself && element("span", { className: "muted" }, "Move a control to see what it changes.");
  byId("gist").replaceChildren(...(answer.gist ? parts : [hint || ""]));
  const [period, more] = byId("period").children;
  period.textContent = `${answer.period}.`;
  const shading = scenario.hasFuture && "The charts shade the past.";
  more.textContent = [shading, answer.gist && other.description].filter(Boolean).join(" ");
  const heading = answer.isCounterfactual && `A counterfactual: this changes what happened before ${longDate(scenario.today)}.`;
  tell("counterfactual", heading || "", ["It shows what might have been, and nothing is fitted again."]);
}

function rowsOf(curve, answer, observed) {
  const [first, pinnedFirst] = [answer.first, answer.pinnedFirst].map(Date.parse);
  const levels = Object.entries(curve.levels);
  const own = curve.levels.value.map((_, day) => {
    const row = { series: 0, x: first + day * DAY };
    for (const [name, values] of levels) row[name] = values[day];
    return row;
  });
  return [
    ...curve.pinned.map((value, day) => ({ series: 1, x: pinnedFirst + day * DAY, value })),
    ...own,
    ...observed.map(([date, value]) => ({ x: Date.parse(date), observed: value })),
    { x: first, reference: curve.reference },
  ];
}

async function drawCurves(answer, isWhole, scenario) {
  for (const [name, chart] of drawn.curves) chart.figure.hidden = !answer.curves.some((c) => c.name === name);
  const mark = drawn.map ? Date.parse(answer.first) + answer.map.day * DAY : 0;
  const today = scenario.hasFuture ? Date.parse(scenario.today) : 0;
  for (const curve of answer.curves) {
    const chart = drawn.curves.get(curve.name);
    await embed(chart);
    const rows = rowsOf(curve, answer, isWhole ? chart.observed : []);
    await chart.view.data("live", rows).signal("mark", mark).signal("today", today).runAsync();
  }
}

async function drawMap({ map, curves }, chosen) {
  if (!drawn.map) return;
  const mappable = curves.map(({ name }) => drawn.curves.get(name)).filter((chart) => chart.hasPlaces);
  const options = mappable.map(({ name, title }) => [name, title]);
  if (!same(options, drawn.map.options)) fillSelect(byId("mapped"), (drawn.map.options = options), map.name);
  byId("mapped").value = map.name;
  byId("against-field").hidden = !map.canCompare;
  byId("unit").textContent = `${map.unit}. Click a place to see it.`;
  byId("blank").textContent = map.note;
  byId("blank").hidden = !map.note;
  byId("day").max = map.days - 1;
  if (document.activeElement !== byId("day")) byId("day").value = map.day;
  byId("day").ariaValueText = byId("date").value = map.date;
  await embed(drawn.map);
  const signals = { values: map.values, ends: map.ends, unit: map.unit, chosen };
  for (const [name, value] of Object.entries(signals)) {
    if (!same(value, drawn.map.view.signal(name))) drawn.map.view.signal(name, value);
  }
  await drawn.map.view.runAsync();
}
