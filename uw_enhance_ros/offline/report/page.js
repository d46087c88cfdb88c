// The controls of the `uw-enhance compare` report. page.py inlines this script at the end of page.html.
"use strict";

function selectAll(selector) {
  return [...document.querySelectorAll(selector)];
}

// Shows the chosen sample in every method's card.
function setUpFrameChooser() {
  // Each method's first preview stands in its card, and the later ones in a block of JSON.
  const previews = JSON.parse(document.getElementById("later-previews").textContent);
  for (const [method, urls] of Object.entries(previews)) {
    urls.unshift(document.querySelector(`img[data-method="${method}"][src]`).src);
  }
  const chooser = document.getElementById("frame");
  const showChosenFrame = () => {
    for (const image of selectAll("img[data-method]")) {
      image.src = previews[image.dataset.method][chooser.selectedIndex];
    }
  };
  chooser.addEventListener("change", showChosenFrame);
  chooser.selectedIndex = chooser.length > 2 ? 1 : 0; // The first frame of a dive often shows the deck.
  showChosenFrame();
}

// Moves the divider between the raw and the enhanced picture with the invisible range input that covers them.
function setUpSliders() {
  for (const input of selectAll(".slider input")) {
    const moveDivider = () => input.parentNode.style.setProperty("--divider", `${input.value}%`);
    input.addEventListener("input", moveDivider);
    moveDivider();
  }
}

// Shows a method's lines in the charts while its checkbox is ticked.
function setUpLegend() {
  for (const checkbox of selectAll("#legend input")) {
    const updateLines = () => {
      for (const line of selectAll(`.line.${checkbox.value}`)) {
        line.style.display = checkbox.checked ? "" : "none";
      }
    };
    checkbox.addEventListener("change", updateLines);
    updateLines();
  }
}

// Compares the texts of two cells for ascending order. The first column holds names, and the others numbers.
function compareCells(first, second, column) {
  if (column === 0) return first.localeCompare(second);
  const toNumber = (text) => Number(text.replace("inf", "Infinity")); // The PSNR of identical frames is "inf".
  return toNumber(first) - toNumber(second) || 0; // The difference of two infinities is NaN.
}

function sortTable(column, order) {
  const body = document.querySelector("tbody");
  const textOf = (row) => row.cells[column].textContent;
  const direction = order === "ascending" ? 1 : -1;
  const filledRows = [...body.rows].filter((row) => textOf(row) !== "");
  const emptyRows = [...body.rows].filter((row) => textOf(row) === "");
  filledRows.sort((first, second) => direction * compareCells(textOf(first), textOf(second), column));
  body.append(...filledRows, ...emptyRows);
}

// The first click on a heading puts the best method first, and each further click reverses the order.
function setUpSorting() {
  const reversed = { ascending: "descending", descending: "ascending" };
  const headings = selectAll("th");
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const currentOrder = heading.getAttribute("aria-sort");
      const order = currentOrder ? reversed[currentOrder] : heading.dataset.bestFirst;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", order);
      sortTable(column, order);
    });
  });
}

setUpFrameChooser();
setUpSliders();
setUpLegend();
setUpSorting();
