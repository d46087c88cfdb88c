"use strict";
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

// Each method's first picture stands in its card, and the others in a list.
const pictures = JSON.parse(document.getElementById("pictures").textContent);
for (const [name, list] of Object.entries(pictures)) {
  list.unshift(document.querySelector(`img[data-of="${name}"][src]`).src);
}
const frame = document.getElementById("frame");
frame.onchange = () => {
  for (const image of all("img[data-of]")) image.src = pictures[image.dataset.of][frame.selectedIndex];
};
frame.selectedIndex = frame.length > 2 ? 1 : 0; // A dive begins on deck.
frame.onchange();

for (const input of all(".slider input")) {
  input.oninput = () => input.parentNode.style.setProperty("--at", `${input.value}%`);
  input.oninput();
}

for (const box of all("#legend input")) {
  box.onchange = () => {
    for (const line of all(`.line.${box.value}`)) line.style.display = box.checked ? "" : "none";
  };
  box.onchange();
}

const body = document.querySelector("tbody");
all("th").forEach((heading, column) => {
  heading.onclick = () => {
    const now = heading.getAttribute("aria-sort");
    const order = now ? (now === "ascending" ? "descending" : "ascending") : heading.dataset.best;
    for (const other of all("th")) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order);
    const number = (text) => Number(text.replace("inf", "Infinity"));
    const rows = [...body.rows].sort((...pair) => {
      const [a, b] = pair.map((row) => row.cells[column].textContent);
      if (!a || !b) return !a - !b; // Empty cells stay at the end.
      return (column ? number(a) - number(b) || 0 : a.localeCompare(b)) * (order === "ascending" ? 1 : -1);
    });
    body.append(...rows);
  };
});
