"use strict";
const config = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  // Only buttons that work offline and send nothing anywhere.
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const overTime = [];

function shareZoom(source) {
  const range = source.layout.xaxis.range;
  for (const plot of overTime) {
    // Unlike relayout, update raises no event that would come back here.
    if (plot !== source) Plotly.update(plot, {}, { "xaxis.range": [...range] });
  }
}

async function drawVisible() {
  for (const plot of document.querySelectorAll(".plot")) {
    if (plot.dataset.drawn || plot.closest("details:not([open])")) continue;
    plot.dataset.drawn = "begun";
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    await Plotly.newPlot(plot, data, layout, config);
    if (layout.xaxis.type === "date") {
      if (overTime.length) await Plotly.update(plot, {}, { "xaxis.range": [...overTime[0].layout.xaxis.range] });
      overTime.push(plot);
      plot.on("plotly_relayout", () => shareZoom(plot));
    }
    plot.dataset.drawn = "done";
  }
}

for (const group of document.querySelectorAll("details")) group.addEventListener("toggle", drawVisible);
drawVisible();
