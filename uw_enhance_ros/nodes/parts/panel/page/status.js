// Shows the nodes' statuses and the enhancer's figures.

const LEVEL_WORDS = { OK: "OK", WARN: "Warning", ERROR: "Error" };
let shownStatuses = "";

/** Each status has a `level`, a `message` and the name of its `node`. `figures` are the values of the enhancer's. */
function showStatus(statuses, figures) {
  if (JSON.stringify(statuses) !== shownStatuses) {
    shownStatuses = JSON.stringify(statuses);
    const items = statuses.map(({ node, level, message }) => {
      const heading = statuses.length > 1 ? `${LEVEL_WORDS[level]}, ${node}` : LEVEL_WORDS[level];
      const item = create("li", {}, create("strong", {}, heading), message);
      item.dataset.level = level;
      return item;
    });
    byId("statuses").replaceChildren(...items);
  }
  const isFlowing = parseFloat(figures.rate_out_hz) > 0;
  for (const element of document.querySelectorAll("[data-figure]")) {
    const isOutdated = !isFlowing && /_(in|out)$/.test(element.dataset.figure); // The metrics of the last frame
    const number = isOutdated ? NaN : parseFloat(figures[element.dataset.figure]);
    setText(element, Number.isFinite(number) ? number.toFixed(element.dataset.digits ?? 2) : "–");
  }
}
