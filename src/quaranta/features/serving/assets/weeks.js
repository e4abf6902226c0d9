// A calendar as a grid of areas by weeks, which is painted with its levels.
// Its control's value lists orders, each as [level, grade, start, until, places].

const MOST_ORDERS = 250; // the server takes no more
const MOST_DATES_NAMED = 12;

const stateName = ({ column }, [level, grade]) => (column === null ? level || "in force" : `grade ${grade}`);

// Levels that are named after a colour have it. Others darken with their strictness.
function stateColour(layer, at) {
  if (!at) return "var(--paper)";
  const [level] = layer.states[at];
  const isColour = layer.column === null && /^[a-z]+$/i.test(level) && CSS.supports("color", level);
  const share = isColour ? 55 : Math.round((60 * at) / (layer.states.length - 1));
  return `color-mix(in srgb, ${isColour ? level : "var(--accent)"} ${share}%, #eee)`;
}

// Gives [layer][row][week]: the position of the state that was painted there, or null.
function paintOf(orders, grid) {
  return grid.layers.map(({ states }) =>
    grid.rows.map((id) =>
      grid.edges.slice(0, -1).map((first) => {
        const own = orders.filter(
          ([, , start, until, places]) => start <= first && first < until && (!places.length || places.includes(id)),
        );
        const at = states.findIndex((state) => own.some((order) => same(state, order.slice(0, 2))));
        return at < 0 ? null : at;
      }),
    ),
  );
}

// Joins a row's neighbouring weeks into one order, and rows that have the same order.
function ordersOf(paint, grid) {
  const found = new Map();
  grid.layers.forEach(({ states }, layer) =>
    paint[layer].forEach((weeks, row) =>
      weeks.forEach((state, first) => {
        if (state === null || weeks[first - 1] === state) return;
        let until = first + 1;
        while (weeks[until] === state) until++;
        const key = JSON.stringify([...states[state], grid.edges[first], grid.edges[until]]);
        found.set(key, [...(found.get(key) ?? []), grid.rows[row]]);
      }),
    ),
  );
  return [...found].map(([key, places]) => [...JSON.parse(key), places.length === grid.rows.length ? [] : places]);
}

function calendarGrid(grid, scenario, set, study) {
  const control = scenario.controls.find(({ key }) => key === grid.key);
  const [allRows, allWeeks] = [grid.rows, grid.edges.slice(1)].map((list) => [...list.keys()]);
  const ahead = allWeeks.filter((week) => !scenario.hasFuture || grid.edges[week] > scenario.today);
  const table = element("table", { role: "grid", ariaLabel: `${grid.name}, by area and week` });
  const brushes = element("span", { className: "bar" });
  const message = element("span", { className: "worse", role: "status" });
  const withPast = element("input", { type: "checkbox", checked: !ahead.length, onchange: () => build() });
  const columns = element("select", { ariaLabel: "Measure", hidden: grid.layers[0].column === null });
  fillSelect(columns, grid.layers.map(({ column }, at) => [at, column]), 0);
  columns.onchange = () => build();
  let orders, paint, inForce, brush, cells, weeks;

  function apply(rows, painted) {
    const wanted = structuredClone(paint);
    for (const row of rows) for (const week of painted) wanted[columns.value][row][week] = brush;
    const next = ordersOf(wanted, grid);
    message.textContent = next.length > MOST_ORDERS ? "That is too many changes. Write them in the calendar's table." : "";
    if (next.length <= MOST_ORDERS && !same(next, orders)) set(control, next);
  }

  function cellAt(row, week) {
    const cell = element("td", { tabIndex: -1 });
    Object.assign(cell.dataset, { area: grid.rows[row], week: grid.edges[week] });
    cell.onpointerdown = ({ button }) => button === 0 && apply([row], [week]);
    cell.onpointerenter = ({ buttons }) => buttons === 1 && table.isPressed && apply([row], [week]);
    cell.onkeydown = (event) => {
      const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
      if (step) cells[row + step[0]]?.[weeks.indexOf(week) + step[1]]?.focus();
      else if (event.key === "Enter" || event.key === " ") apply([row], [week]);
      else return;
      event.preventDefault();
    };
    return cell;
  }

  function buildBrushes(layer) {
    const button = (at, name, background) => {
      const made = element("button", { style: `background: ${background}` }, name);
      made.onclick = () => {
        brush = at;
        for (const each of brushes.children) each.ariaPressed = each === made;
      };
      return made;
    };
    const states = layer.states.map((state, at) => state[0] && button(at, stateName(layer, state), stateColour(layer, at)));
    brushes.replaceChildren(...states.filter(Boolean), button(null, "as it was", "#fff"));
    brushes.lastChild.previousSibling.onclick();
  }

  function build() {
    buildBrushes(grid.layers[columns.value]);
    weeks = withPast.checked ? allWeeks : ahead;
    cells = allRows.map((row) => weeks.map((week) => cellAt(row, week)));
    cells[0][0].tabIndex = 0;
    const every = Math.ceil(weeks.length / MOST_DATES_NAMED);
    const head = weeks.map((week, at) => {
      const title = `Every area, in the week from ${longDate(grid.edges[week])}`;
      const isNamed = at % every === 0 && at + every <= weeks.length;
      return element("th", { title, onclick: () => apply(allRows, [week]) }, isNamed ? shortDate(grid.edges[week]) : "\u00a0");
    });
    const line = (row) => {
      const name = element("th", { scope: "row", onclick: () => apply([row], weeks) }, study.names.get(grid.rows[row]));
      return element("tr", {}, name, ...cells[row]);
    };
    const top = element("thead", {}, element("tr", {}, element("th"), ...head));
    table.replaceChildren(top, element("tbody", {}, ...allRows.map(line)));
    colour();
  }

  function colour() {
    if (!paint || !inForce) return;
    const layer = grid.layers[columns.value];
    const { states, mixed } = inForce[columns.value];
    cells.forEach((line, row) =>
      line.forEach((cell, at) => {
        const painted = paint[columns.value][row][weeks[at]];
        const state = painted ?? states[row][weeks[at]];
        const look = painted !== null ? "changed" : mixed[row][weeks[at]] ? "mixed" : "";
        if (cell.state === state && cell.className === look) return;
        const name = stateName(layer, layer.states[state]);
        const when = `${study.names.get(grid.rows[row])}, from ${shortDate(cell.dataset.week)}`;
        const textContent = !state ? "\u00a0" : layer.column === null ? [...name][0] : state;
        Object.assign(cell, { state, className: look, textContent });
        cell.title = cell.ariaLabel = `${when}: ${look === "mixed" ? "mostly " : ""}${name}`;
        cell.style.backgroundColor = stateColour(layer, state);
      }),
    );
  }

  table.onpointerdown = () => {
    table.isPressed = true;
    addEventListener("pointerup", () => (table.isPressed = false), { once: true });
  };
  build();
  const past = element("label", { hidden: [0, allWeeks.length].includes(ahead.length) }, withPast, " Past weeks");
  const effects = Object.hasOwn(study.effects, grid.name) ? study.effects[grid.name] : [];
  const box = element(
    "details",
    { className: "grid", open: grid === scenario.grids[0] },
    element("summary", {}, `“${grid.name}”, week by week`),
    element("div", { className: "bar" }, columns, "Choose, then click or drag over the weeks:", brushes, past, message),
    element("div", { className: "scroll" }, table),
    effects.length && element("ul", { className: "effects" }, ...effects.map((text) => element("li", {}, text))),
  );
  box.dataset.grid = grid.key;
  const show = (valueOf) => {
    if (same(orders, valueOf(control))) return;
    paint = paintOf((orders = valueOf(control)), grid);
    colour();
  };
  const draw = (calendars) => {
    inForce = calendars[grid.key];
    box.hidden = !inForce;
    colour();
  };
  return Object.assign(box, { show, draw });
}

function buildGrids(scenario, set, study) {
  const grids = scenario.grids.map((grid) => calendarGrid(grid, scenario, set, study));
  byId("grids").replaceChildren(...grids);
  return grids;
}
