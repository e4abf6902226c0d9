// The page's settings, which its address holds. Nothing is ever taken out of them because the
// study lacks it: the file may only be mistyped.
//
//   scenario  the name of the one on show, or null for the study's choice
//   drafts    by scenario, the controls that were moved from it
//   pins      every choice that was pinned
//   pinned    a scenario's name, "/" and a pin's position, "" for nothing, or null for the usual

const PAUSE = 1200; // milliseconds after which a further move of one control is a step of its own
const WRITE = 350; // milliseconds; browsers limit how often an address may change
const lastStep = { name: null, time: 0, write: null, timer: null };

const isTable = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const isChanged = (choice) => Object.keys(choice.changes).length > 0;
const draftOf = ({ drafts }, name) => (Object.hasOwn(drafts, name) && isTable(drafts[name]) ? drafts[name] : {});

function fromAddress() {
  clearTimeout(lastStep.timer);
  Object.assign(lastStep, { name: null, write: null, timer: null });
  let given = {};
  try {
    given = { ...JSON.parse(decodeURIComponent(location.hash.slice(1))) };
  } catch {
    // An address without settings opens the page as it begins.
  }
  const text = (value) => (typeof value === "string" ? value : null);
  return {
    scenario: text(given.scenario),
    drafts: isTable(given.drafts) ? given.drafts : {},
    pins: Array.isArray(given.pins) ? given.pins.filter((pin) => isTable(pin?.changes)) : [],
    pinned: text(given.pinned),
    area: text(given.area) ?? "all",
    mapped: text(given.mapped),
    against: given.against === true,
    day: Number.isInteger(given.day) && given.day >= 0 ? given.day : null,
  };
}

// Each step is an entry in the browser's history, so that Back undoes it.
function remember(settings, name) {
  const address = `#${encodeURIComponent(JSON.stringify(settings))}`;
  const goesOn = name !== null && name === lastStep.name && performance.now() - lastStep.time < PAUSE;
  Object.assign(lastStep, { name, time: performance.now() });
  const flush = () => {
    clearTimeout(lastStep.timer);
    lastStep.write?.();
    lastStep.write = lastStep.timer = null;
  };
  if (goesOn) {
    lastStep.write = () => history.replaceState(null, "", address);
    lastStep.timer ??= setTimeout(flush, WRITE);
  } else {
    flush();
    history.pushState(null, "", address);
  }
}

function isOffered(control, value, study) {
  const arePlaces = (ids) => Array.isArray(ids) && ids.every((id) => study.names.has(id));
  const isWithin = (each) => typeof each === typeof control.low && each >= control.low && each <= control.high;
  const isOrder = ([level, grade, start, until, places]) =>
    control.options.some((state) => same(state, [level, grade])) && [start, until].every(isWithin) && arePlaces(places);
  switch (control.kind) {
    case "switch":
      return typeof value === "boolean";
    case "places":
      return arePlaces(value);
    case "choice":
      return control.options.includes(value);
    case "orders":
      return Array.isArray(value) && value.every((order) => Array.isArray(order) && isOrder(order));
    default:
      return value === null ? control.kind === "end" : isWithin(value);
  }
}

// Gives what the study, as it now is, makes of the settings, and lists what it does not offer.
function resolved(settings, study) {
  const lost = new Set();
  const choiceOf = (name, wanted) => {
    const scenario = study.scenarios.find((each) => each.name === name);
    if (!scenario) return lost.add(`the scenario ${name}`) && null;
    const changes = Object.entries(wanted).filter(([key, value]) => {
      const control = scenario.controls.find((each) => each.key === key);
      return (control && isOffered(control, value, study)) || !lost.add(key);
    });
    return { scenario: name, changes: Object.fromEntries(changes) };
  };
  const drafted = (name) => choiceOf(name, draftOf(settings, name));
  const choice = drafted(settings.scenario ?? study.opening) ?? drafted(study.opening);
  const compared = (name) => {
    const pin = name.startsWith("/") && settings.pins[name.slice(1)];
    return { pinnedAs: name, pinned: pin ? choiceOf(pin.scenario, pin.changes) : name ? choiceOf(name, {}) : null };
  };
  // A move is set against where it began, and a scenario as it is written against the baseline.
  const usual = isChanged(choice) ? choice.scenario : "baseline";
  let comparison = compared(settings.pinned ?? usual);
  if (comparison.pinnedAs && !comparison.pinned) comparison = compared(usual);
  const area = study.names.has(settings.area) ? settings.area : "all";
  return { choice, ...comparison, area, lost: [...lost] };
}
