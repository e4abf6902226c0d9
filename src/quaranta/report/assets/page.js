const { charts, datasets } = JSON.parse(document.getElementById("content").textContent);

async function draw(chart) {
  const width = chart.element.clientWidth;
  if (!width || width === chart.width) return;
  chart.width = width;
  const spec = fitted(chart, width);
  spec.datasets = Object.fromEntries(chart.datasets.map((name) => [name, datasets[name]]));
  chart.view?.finalize();
  chart.view = (await vegaEmbed(chart.element, spec, { actions: false, renderer: "svg" })).view;
}

async function drawAll() {
  document.body.dataset.charts = "drawing";
  for (const chart of charts) {
    await draw(chart).catch((error) => {
      chart.element.textContent = "This chart could not be drawn.";
      console.error(chart.name, error);
    });
    await new Promise((resume) => setTimeout(resume)); // let the browser paint
  }
  document.body.dataset.charts = "drawn";
}

async function save(chart, format) {
  const link = document.createElement("a");
  link.href = await chart.view.toImageURL(format, format === "png" ? 2 : 1);
  link.download = `${chart.name}.${format}`;
  link.click();
}

document.querySelectorAll("figure").forEach((figure, index) => {
  const chart = charts[index];
  chart.element = figure.querySelector(".chart");
  for (const button of figure.querySelectorAll(".save button")) {
    button.addEventListener("click", () => save(chart, button.value));
  }
});

let drawing = drawAll();
let settling;
addEventListener("resize", () => {
  clearTimeout(settling);
  settling = setTimeout(() => (drawing = drawing.then(drawAll)), 150);
});
