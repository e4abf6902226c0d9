// The page's settings, which its address holds, and its talk with the server.

const POLL = 700; // milliseconds between looks at the study's files
const FRAME = 16; // milliseconds
const REST = 250; // milliseconds without a change, before the bands are asked for
const page = Math.random().toString(36).slice(2);
const baseline = () => ({ scenario: "baseline", changes: {} });
let study, settings, showControls, lastAnswer, resting, remembering;
let turn = 0;
let isAsking = false;
let isDue = false;
let drawing = Promise.resolve();

const scenarioOf = (choice) => study.scenarios.find(({ name }) => name === choice?.scenario);
const valueOf = ({ key, value }) => (key in settings.choice.changes ? settings.choice.changes[key] : value);
const post = (path, body) => fetch(path, { method: "POST", body: JSON.stringify(body) });

function fromAddress() {
  try {
    return { ...JSON.parse(decodeURIComponent(location.hash.slice(1))) };
  } catch {
    return {};
  }
}

// Browsers limit how often an address may change.
function remember() {
  const write = () => history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify(settings))}`);
  if (remembering) return;
  write();
  remembering = setTimeout(() => ((remembering = null), write()), 350);
}

function isOffered(control, value) {
  if (control.kind === "switch") return typeof value === "boolean";
  if (control.kind === "places") return Array.isArray(value) && value.every((id) => study.names.has(id));
  if (value === null) return control.kind === "end";
  return typeof value === typeof control.low && value >= control.low && value <= control.high;
}

// Keeps what the study, as it now is, still offers, and says what was lost.
function adopt(given) {
  const lost = [];
  const kept = (choice) => {
    if (choice && !scenarioOf(choice)) lost.push(`the scenario ${choice.scenario}`);
    if (!scenarioOf(choice)) return baseline();
    const changes = Object.entries(choice.changes ?? {}).filter(([key, value]) => {
      const control = scenarioOf(choice).controls.find((each) => each.key === key);
      return (control && isOffered(control, value)) || !lost.push(key);
    });
    return { scenario: choice.scenario, changes: Object.fromEntries(changes) };
  };
  settings = {
    choice: kept(given.choice),
    pinned: given.pinned === null ? null : kept(given.pinned),
    area: study.names.has(given.area) ? given.area : "all",
    mapped: typeof given.mapped === "string" ? given.mapped : null,
    against: given.against === true,
    day: Number.isInteger(given.day) && given.day >= 0 ? given.day : null,
  };
  tell("lost", lost.length ? "The study no longer offers these settings, so they are undone." : "", lost);
  showControls = buildControls(scenarioOf(settings.choice), setControl, study);
  showPinned();
  change({});
}

function setControl(control, value) {
  const changes = { ...settings.choice.changes, [control.key]: value };
  if (same(value, control.value)) delete changes[control.key];
  change({ choice: { ...settings.choice, changes } });
}

function change(changes) {
  Object.assign(settings, changes);
  ask();
  showControls(valueOf);
  byId("scenario").value = settings.choice.scenario;
  byId("description").textContent = scenarioOf(settings.choice).description;
  byId("area").value = settings.area;
  byId("against").checked = settings.against;
  byId("reset").disabled = !Object.keys(settings.choice.changes).length;
  byId("pin").disabled = same(settings.choice, settings.pinned);
  remember();
}

// No scenario's name holds a slash.
function showPinned() {
  const { pinned } = settings;
  const isOwn = pinned && Object.keys(pinned.changes).length;
  const options = [["", "nothing"], ...study.scenarios.map(({ name }) => [name, name])];
  if (isOwn) options.push(["/", "the pinned scenario"]);
  fillSelect(byId("pinned"), options, isOwn ? "/" : (pinned?.scenario ?? ""));
}

// One question at a time: whatever moves meanwhile goes into the next.
async function ask() {
  clearTimeout(resting);
  document.body.dataset.state = "running";
  isDue = true;
  if (isAsking) return;
  isAsking = true;
  while (isDue) {
    isDue = false;
    await fetchAnswer(false);
  }
  isAsking = false;
}

async function fetchAnswer(more) {
  const asked = { ...settings, page, turn: ++turn, version: study.version, more };
  const response = await post("view", asked).catch(() => null);
  if (!response || response.status === 204) return;
  const answer = await response.json().catch(() => ({ problems: [response.statusText] }));
  if (asked.turn !== turn || asked.version !== study.version) return;
  tell("problems", answer.problems ? "These settings cannot be run." : "", answer.problems);
  document.body.classList.toggle("stale", Boolean(answer.problems));
  if (!answer.problems) await draw((lastAnswer = { ...answer, area: asked.area }));
  if (isDue || asked.turn !== turn) return;
  const isOver = answer.problems || answer.finished;
  document.body.dataset.state = isOver ? "done" : "central";
  if (!isOver) resting = setTimeout(() => fetchAnswer(true), more ? 0 : REST);
}

function basis({ draws, total, finished }) {
  if (total === 0) return "No bands: every value is taken as known.";
  if (!draws) return "The central run.";
  const count = finished ? draws : `${draws} of ${total}`;
  return `Medians and 95 % intervals of ${count} ${study.drawn}.`;
}

function draw(answer) {
  const isWhole = answer.area === "all";
  const drawAll = async () => {
    drawFigures(answer.figures);
    if (answer.total !== null) byId("figures").classList.toggle("exact", !answer.total);
    byId("status").textContent = basis(answer);
    await drawCurves(answer, isWhole);
    dispatchEvent(new Event("curvesdrawn"));
    // The map is slow to draw, so it waits until a frame has shown the curves.
    await new Promise((resume) => requestAnimationFrame(() => setTimeout(resume, FRAME)));
    await drawMap(answer, isWhole ? [] : study.areas.find(({ id }) => id === answer.area).places);
  };
  return (drawing = drawing.then(drawAll).catch(console.error));
}

function choosePlace(position) {
  const place = study.areas.findLast(({ places }) => places.length === 1 && places[0] === position);
  change({ area: place && place.id !== settings.area ? place.id : "all" });
}

async function loadStudy() {
  const loaded = await (await fetch("study")).json();
  await drawing;
  study = { ...loaded, names: new Map(loaded.areas.map(({ id, name }) => [id, name])) };
  document.title = byId("title").textContent = study.title;
  fillSelect(byId("scenario"), study.scenarios.map(({ name }) => [name, name]));
  fillSelect(byId("area"), [...study.names]);
  byId("area-field").hidden = study.areas[0].places.length < 2;
  const [summary, list] = byId("warnings").children;
  byId("warnings").hidden = !study.warnings.length;
  summary.textContent = `${study.warnings[0]?.split(". ")[0]} (${study.warnings.length} to read)`;
  list.replaceChildren(...study.warnings.map((text) => element("li", {}, text)));
  buildCharts(study, choosePlace);
  lastAnswer = null;
  adopt(settings ?? fromAddress());
}

async function follow() {
  try {
    const { version, problems } = await (await fetch("version")).json();
    const heading = "The study has a problem. This is the last version that worked.";
    tell("file-problems", problems.length ? heading : "", problems);
    if (version !== study?.version) await loadStudy();
    else if (document.body.dataset.state === "running" && !isAsking) ask();
  } catch {
    tell("file-problems", "The server does not answer. Is quaranta serve still running?");
  }
  setTimeout(follow, POLL);
}

async function showScenario() {
  const name = byId("name").value;
  const { toml, problems } = await (await post("scenario", { choice: settings.choice, name })).json();
  if (name !== byId("name").value) return;
  tell("unsaved", problems?.join(" ") ?? "");
  byId("toml").value = toml ?? "";
  byId("copy").textContent = "Copy";
  byId("copy").disabled = byId("download").disabled = !toml;
}

const dialog = document.querySelector("dialog");
const startFrom = (scenario) => adopt({ ...settings, choice: { scenario, changes: {} } });
byId("scenario").onchange = ({ target }) => startFrom(target.value);
byId("reset").onclick = () => startFrom(settings.choice.scenario);
byId("pin").onclick = () => (change({ pinned: settings.choice }), showPinned());
byId("pinned").onchange = ({ target: { value } }) => {
  if (value !== "/") change({ pinned: value ? { scenario: value, changes: {} } : null });
  showPinned();
};
byId("area").onchange = ({ target }) => change({ area: target.value });
byId("mapped").onchange = ({ target }) => change({ mapped: target.value });
byId("against").onchange = ({ target }) => change({ against: target.checked });
byId("day").oninput = ({ target }) => change({ day: target.valueAsNumber });
byId("name").oninput = showScenario;
byId("save").onclick = async () => {
  let name = "what-if";
  for (let count = 2; scenarioOf({ scenario: name }); count++) name = `what-if-${count}`;
  byId("name").value = name;
  await showScenario();
  dialog.showModal();
};
byId("close").onclick = () => dialog.close();
byId("copy").onclick = async () => {
  byId("toml").select();
  await navigator.clipboard.writeText(byId("toml").value);
  byId("copy").textContent = "Copied";
};
byId("download").onclick = () => download("scenario.toml", byId("toml").value, "application/toml");
addEventListener("hashchange", () => study && adopt(fromAddress()));
addEventListener("resize", () => lastAnswer && draw(lastAnswer));
follow();
