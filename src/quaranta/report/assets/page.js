const content = JSON.parse(document.getElementById("content").textContent);
const sections = [...document.querySelectorAll(".section")];
const charts = [...document.querySelectorAll("figure")].map((figure) => ({
  ...content.charts[figure.dataset.chart],
  figure,
  heading: figure.querySelector("h3"),
  element: figure.querySelector(".chart"),
}));
const SAVED_WIDTH = 720;
const LETTERS_IN_A_LINE = 80; // of a saved chart's title

function withData(chart, width) {
  const datasets = Object.fromEntries(chart.datasets.map((name) => [name, content.datasets[name]]));
  return { ...fitted(chart, width), datasets };
}

async function embedded(element, spec) {
  return (await vegaEmbed(element, spec, { actions: false, renderer: "svg" })).view;
}

// A chart is drawn when its section first opens, and again for another width.
async function draw(chart) {
  if (chart.figure.closest(".section:not([open])")) return;
  const width = chart.element.clientWidth;
  if (!width || width === chart.width) return;
  chart.width = width;
  const spec = withData(chart, width);
  chart.view?.finalize();
  chart.view = await embedded(chart.element, spec);
  if (chart.titles.length > 1) {
    chart.view.addSignalListener("scenario", (_, shown) => (chart.heading.textContent = chart.titles[shown]));
  }
  await new Promise((resume) => setTimeout(resume)); // let the browser paint
}

let drawing = Promise.resolve();
function drawAll() {
  document.body.dataset.charts = "drawing";
  const turn = (drawing = drawing.then(async () => {
    for (const chart of charts) {
      await draw(chart).catch((error) => {
        chart.element.textContent = "This chart could not be drawn.";
        console.error(chart.name, error);
      });
    }
    if (turn === drawing) document.body.dataset.charts = "drawn";
  }));
}

// Away from the page, a chart carries its figure's title above its own.
function titled(chart) {
  const spec = withData(chart, SAVED_WIDTH);
  // Each line ends in a space, since Vega reads a word such as "constructor" as a name.
  const line = new RegExp(`.{1,${LETTERS_IN_A_LINE}} |[^ ]+ `, "gs");
  const text = `${chart.heading.textContent} `.match(line);
  const title = { text, subtitle: spec.title?.text, fontSize: 15, fontWeight: "bold" };
  return { ...spec, title, padding: 12 };
}

async function save(chart, format) {
  const name = `${chart.name}.${format}`;
  if (format === "csv") return download(name, asCsv(chart.spec, content.datasets), "text/csv");
  const view = await embedded(document.createElement("div"), titled(chart));
  const href = await view.toImageURL(format, format === "png" ? 2 : 1);
  view.finalize();
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

function reveal(hash) {
  const section = sections.find(({ id }) => hash === `#${id}`);
  if (section) section.open = true;
}

for (const chart of charts) {
  const { saved, savedMap } = chart.spec.usermeta ?? {};
  for (const button of chart.figure.querySelectorAll(".save button")) {
    button.hidden = button.value === "csv" && !(saved || savedMap);
    button.addEventListener("click", () => save(chart, button.value));
  }
}

const openAll = document.getElementById("open-all");
const areAllOpen = () => sections.every((section) => section.open);
openAll.addEventListener("click", () => {
  const open = !areAllOpen();
  for (const section of sections) section.open = open;
  drawAll();
});
for (const section of sections) {
  section.addEventListener("toggle", () => {
    openAll.textContent = areAllOpen() ? "Close all" : "Open all";
    drawAll();
  });
}
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", () => reveal(link.hash));
}

// Paper gets the brief, the findings, the assumptions and whichever sections are open, all unfolded.
let openedForPaper = [];
addEventListener("beforeprint", () => {
  openedForPaper = document.querySelectorAll("details:is(.printed, :not(.section)):not([open])");
  for (const fold of openedForPaper) fold.open = true;
});
addEventListener("afterprint", () => {
  for (const fold of openedForPaper) fold.open = false;
});

let settling;
addEventListener("resize", () => {
  clearTimeout(settling);
  settling = setTimeout(drawAll, 150);
});
addEventListener("hashchange", () => reveal(location.hash));
reveal(location.hash);
drawAll();
