"use strict";
const config = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  // Only buttons that work offline and send nothing anywhere.
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const overTime = [];

// On a phone the margins would take more room than the plot, and a swipe is meant to scroll the page.
function fitToPhone(plot, data, layout) {
  const bars = data.map((trace) => trace.colorbar ?? trace.marker?.colorbar).filter(Boolean);
  for (const bar of bars) {
    Object.assign(bar, { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", thickness: 8, len: 0.6 });
    bar.title.side = "top";
  }
  const entries = data.filter((trace) => trace.name && trace.showlegend !== false).length;
  layout.height += 20 * entries + 40 * bars.length;
  Object.assign(layout, { dragmode: false, margin: { l: 44, r: 8, t: 30, b: 50 } });
  layout.font.size = 11;
  layout.yaxis.title.standoff = 4;
  plot.style.height = `${layout.height}px`;
}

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
    const narrow = plot.clientWidth < 600;
    if (narrow) fitToPhone(plot, data, layout);
    await Plotly.newPlot(plot, data, layout, narrow ? { ...config, displayModeBar: false } : config);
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
