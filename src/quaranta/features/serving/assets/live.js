// The page's talk with the server, and what its buttons do.

const POLL = 700; // milliseconds between looks at the study's files
const FRAME = 16; // milliseconds
const REST = 250; // milliseconds without a change, before the bands are asked for
const page = Math.random().toString(36).slice(2);
let study, settings, current, built, lastAnswer, resting;
let turn = 0;
let isAsking = false;
let isDue = false;
let drawing = Promise.resolve();

const scenarioOf = (choice) => study.scenarios.find(({ name }) => name === choice?.scenario);
const valueOf = ({ key, value }) => (key in current.choice.changes ? current.choice.changes[key] : value);
const isStopped = () => !byId("stopped").hidden;

// Once the server has stopped, another program could take its port. So nothing more is sent,
// with the token in its address, until the user says that the server is back.
async function request(path, body) {
  if (isStopped()) return null;
  const options = body && { method: "POST", body: JSON.stringify(body) };
  const response = await fetch(path, options).catch(() => null);
  if (response && response.status !== 403) return response;
  byId("stopped").hidden = false;
  document.body.classList.add("stale");
  return null;
}

const contentOf = (response) => response.json().catch(() => ({ problems: [response.statusText] }));

function setControl(control, wanted) {
  const { scenario } = current.choice;
  const value = inOrder(control, wanted, scenarioOf(current.choice), valueOf);
  const changes = { ...draftOf(settings, scenario), [control.key]: value };
  if (same(value, control.value)) delete changes[control.key];
  const isSlid = !["switch", "places", "choice"].includes(control.kind);
  setDraft(changes, isSlid ? control.key : null);
}

function setDraft(changes, step) {
  const { scenario } = current.choice;
  change({ scenario, drafts: { ...settings.drafts, [scenario]: changes } }, step);
}

// Changes that follow each other quickly, with one name for their `step`, are undone together.
function change(changes, step = null) {
  const before = settings;
  settings = { ...settings, ...changes };
  if (!same(before, settings)) remember(settings, step);
  show();
}

function show() {
  current = resolved(settings, study);
  showPinned();
  ask();
  const scenario = scenarioOf(current.choice);
  if (built?.scenario !== scenario) {
    const controls = buildControls(scenario, setControl, study);
    built = { scenario, controls, grids: buildGrids(scenario, setControl, study) };
  }
  built.controls(valueOf);
  for (const grid of built.grids) grid.show(valueOf);
  const isMoved = isChanged(current.choice);
  const heading = "The study does not offer these now. They are kept, and return if it does again.";
  tell("lost", current.lost.length ? heading : "", current.lost);
  byId("scenario").value = scenario.name;
  if (!isMoved) byId("description").textContent = unbroken(scenario.description);
  byId("area").value = current.area;
  byId("against").checked = settings.against;
  byId("reset").disabled = !isMoved;
  byId("pin").disabled = !isMoved || same(current.choice, current.pinned);
}

// No scenario's name holds a slash.
function showPinned() {
  const asWritten = ({ name, title }) =>
    name === current.choice.scenario && isChanged(current.choice) ? `${title} as written` : title;
  const options = [
    ["", "nothing"],
    ...study.scenarios.map((scenario) => [scenario.name, asWritten(scenario)]),
    ...settings.pins.map((pin, at) => [`/${at}`, `pin ${at + 1}, from ${scenarioOf(pin)?.title ?? pin.scenario}`]),
  ];
  const select = byId("pinned");
  if (!same(options, select.listed)) fillSelect(select, (select.listed = options), "");
  select.value = current.pinnedAs;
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

function inWordsAsOther(pinned) {
  if (!pinned) return {};
  if (isChanged(pinned)) return { name: byId("pinned").selectedOptions[0].text, isItself: same(pinned, current.choice) };
  const { inASentence, description } = scenarioOf(pinned);
  if (pinned.scenario === current.choice.scenario) {
    return { name: `${inASentence} as written`, isOrigin: true, isItself: !isChanged(current.choice) };
  }
  return { name: inASentence, description: description && unbroken(`Compared with: ${description}`) };
}

async function fetchAnswer(more) {
  const { choice, pinned, area } = current;
  const { mapped, against, day } = settings;
  const asked = { choice, pinned, area, mapped, against, day, page, turn: ++turn, version: study.version, more };
  const other = inWordsAsOther(pinned);
  const response = await request("view", asked);
  if (!response || response.status === 204) return;
  const answer = await contentOf(response);
  if (asked.turn !== turn || asked.version !== study.version) return;
  tell("problems", answer.problems ? "These settings cannot be run." : "", answer.problems);
  document.body.classList.toggle("stale", Boolean(answer.problems));
  if (!answer.problems) await draw((lastAnswer = { ...answer, area, scenario: scenarioOf(choice), other }));
  if (isDue || asked.turn !== turn) return;
  const isOver = answer.problems || answer.finished;
  document.body.dataset.state = isOver ? "done" : "central";
  if (!isOver) resting = setTimeout(() => fetchAnswer(true), more ? 0 : REST);
}

function basis({ draws, total }) {
  if (total === 0) return "No bands: every value is taken as known.";
  if (!draws) return "The central run.";
  const count = draws === total ? draws : `${draws} of ${total}`;
  return `Medians, unless marked, and 95\u00a0% intervals of ${count} ${study.drawn}.`;
}

function draw(answer) {
  const isWhole = answer.area === "all";
  const drawAll = async () => {
    drawFigures(answer.figures);
    drawWords(answer, answer.scenario, answer.other, !isWhole && study.names.get(answer.area));
    const warnings = [...new Set([...study.warnings, ...answer.warnings])];
    fillList("warnings", warnings);
    byId("warnings").firstChild.textContent = warnings.length > 1 ? `${warnings.length} warnings` : "A warning";
    if (answer.scenario === built.scenario) {
      byId("description").textContent = unbroken(answer.description || answer.scenario.description);
      if (!isDue) for (const grid of built.grids) grid.draw(answer.calendars);
    }
    if (answer.total !== null) byId("figures").classList.toggle("exact", !answer.total);
    byId("status").textContent = basis(answer);
    await drawCurves(answer, isWhole, answer.scenario);
    dispatchEvent(new Event("curvesdrawn"));
    // The map is slow to draw, so it waits until a frame has shown the curves.
    await new Promise((resume) => requestAnimationFrame(() => setTimeout(resume, FRAME)));
    await drawMap(answer, isWhole ? [] : study.areas.find(({ id }) => id === answer.area).places);
  };
  return (drawing = drawing.then(drawAll).catch(console.error));
}

function choosePlace(position) {
  const place = study.areas.findLast(({ places }) => places.length === 1 && places[0] === position);
  change({ area: place && place.id !== current.area ? place.id : "all" });
}

async function loadStudy() {
  const loaded = await (await request("study"))?.json();
  if (!loaded) return;
  await drawing;
  study = { ...loaded, names: new Map(loaded.areas.map(({ id, name }) => [id, name])) };
  document.title = byId("title").textContent = study.title;
  fillSelect(byId("scenario"), study.scenarios.map(({ name, title }) => [name, title]));
  fillSelect(byId("area"), [...study.names]);
  byId("area-field").hidden = study.areas[0].places.length < 2;
  const [verdict, reason] = byId("verdict").children;
  byId("verdict").className = study.verdict.level;
  verdict.textContent = study.verdict.verdict;
  reason.textContent = study.verdict.reason;
  fillList("notes", study.notes);
  buildCharts(study, choosePlace);
  lastAnswer = null;
  settings ??= fromAddress();
  show();
}

async function follow() {
  try {
    const response = await request("version");
    if (!response?.ok) return;
    const { version, problems } = await response.json();
    const heading = "The study has a problem. This is the last version that worked.";
    tell("file-problems", problems.length ? heading : "", problems);
    if (version !== study?.version) await loadStudy();
    else if (document.body.dataset.state === "running" && !isAsking) ask();
  } finally {
    setTimeout(follow, POLL);
  }
}

async function showScenario() {
  const name = byId("name").value;
  const response = await request("scenario", { choice: current.choice, name });
  const unsaved = "Nothing is saved: the server has stopped. This page's address holds your settings. Run quaranta serve again, and reconnect.";
  const { toml, problems } = response ? await contentOf(response) : { problems: [unsaved] };
  if (name !== byId("name").value) return;
  tell("unsaved", problems?.join(" ") ?? "");
  byId("toml").value = toml ?? "";
  byId("copy").textContent = "Copy";
  byId("copy").disabled = byId("download").disabled = !toml;
}

const dialog = document.querySelector("dialog");
byId("scenario").onchange = ({ target }) => change({ scenario: target.value }, "scenario");
byId("reset").onclick = () => setDraft({});
byId("pin").onclick = () => {
  const isKept = settings.pins.some((pin) => same(pin, current.choice));
  const pins = isKept ? settings.pins : [...settings.pins, current.choice];
  change({ pins, pinned: `/${pins.findIndex((pin) => same(pin, current.choice))}` });
};
byId("pinned").onchange = ({ target }) => change({ pinned: target.value }, "pinned");
byId("area").onchange = ({ target }) => change({ area: target.value }, "area");
byId("mapped").onchange = ({ target }) => change({ mapped: target.value }, "mapped");
byId("against").onchange = ({ target }) => change({ against: target.checked, day: null });
byId("day").oninput = ({ target }) => change({ day: target.valueAsNumber }, "day");
byId("reconnect").onclick = () => ((byId("stopped").hidden = true), study && ask());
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
  const written = navigator.clipboard.writeText(byId("toml").value);
  byId("copy").textContent = await written.then(() => "Copied", () => "Press Ctrl-C");
};
byId("download").onclick = () => download("scenario.toml", byId("toml").value, "application/toml");
addEventListener("popstate", () => {
  settings = fromAddress();
  if (study) show();
});
addEventListener("resize", () => lastAnswer && draw(lastAnswer));
follow();
