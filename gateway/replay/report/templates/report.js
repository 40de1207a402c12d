"use strict";
const crosses = [...document.querySelectorAll(".cross")];
const totals = [...document.querySelectorAll(".totals button")];
const selects = [...document.querySelectorAll(".filters select")];
const search = document.getElementById("search");
const expand = document.getElementById("expand");
let verdict = "";

function matches(cross, words) {
  return (!verdict || cross.dataset.verdict.split(" ").includes(verdict))
    && selects.every((select) => !select.value || cross.dataset[select.id] === select.value)
    && (!words || cross.textContent.toLowerCase().includes(words));
}

function filter() {
  const words = search.value.trim().toLowerCase();
  for (const cross of crosses) cross.hidden = !matches(cross, words);
  for (const total of totals) total.setAttribute("aria-pressed", total.dataset.verdict === verdict);
  const shown = crosses.filter((cross) => !cross.hidden).length;
  document.getElementById("shown").textContent = `${shown} of ${crosses.length}`;
  document.getElementById("nothing").hidden = shown > 0;
}

function openAll(open) {
  for (const cross of crosses) cross.open = open && !cross.hidden;
  expand.textContent = open ? "Close all" : "Open all";
  expand.dataset.open = open;
}

if (crosses.length) {
  for (const total of totals) {
    total.addEventListener("click", () => {
      verdict = verdict === total.dataset.verdict ? "" : total.dataset.verdict;
      filter();
    });
  }
  for (const control of [search, ...selects]) control.addEventListener("input", filter);
  for (const select of selects) select.addEventListener("change", filter);
  expand.addEventListener("click", () => openAll(expand.dataset.open !== "true"));
  window.addEventListener("beforeprint", () => openAll(true));
  const first = document.querySelector(".cross.traded, .cross.violation, .cross.rejected");
  if (first) first.open = true;
  filter();
}
window.addEventListener("beforeprint", () => {
  for (const more of document.querySelectorAll(".more")) more.open = true;
});
