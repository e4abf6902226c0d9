const content = JSON.parse(document.getElementById("content").textContent);
const sections = [...document.querySelectorAll(".section")];
const charts = [...document.querySelectorAll("figure")].map((figure) => ({
  ...content.charts[figure.dataset.chart],
  figure,
  element: figure.querySelector(".chart"),
}));

// A chart is drawn when its section first opens, and again for another width.
async function draw(chart) {
  if (chart.figure.closest(".section:not([open])")) return;
  const width = chart.element.clientWidth;
  if (!width || width === chart.width) return;
  chart.width = width;
  const spec = fitted(chart, width);
  spec.datasets = Object.fromEntries(chart.datasets.map((name) => [name, content.datasets[name]]));
  chart.view?.finalize();
  chart.view = (await vegaEmbed(chart.element, spec, { actions: false, renderer: "svg" })).view;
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

async function save(chart, format) {
  const name = `${chart.name}.${format}`;
  if (format === "csv") return download(name, asCsv(chart.spec, content.datasets), "text/csv");
  const href = await chart.view.toImageURL(format, format === "png" ? 2 : 1);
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

// Paper gets the brief, the findings, and whichever sections are open.
let openedForPaper = null;
addEventListener("beforeprint", () => {
  openedForPaper = document.querySelector("#findings:not([open])");
  if (openedForPaper) openedForPaper.open = true;
});
addEventListener("afterprint", () => openedForPaper?.removeAttribute("open"));

let settling;
addEventListener("resize", () => {
  clearTimeout(settling);
  settling = setTimeout(drawAll, 150);
});
addEventListener("hashchange", () => reveal(location.hash));
reveal(location.hash);
drawAll();
