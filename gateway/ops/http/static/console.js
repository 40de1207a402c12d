// Asks the API twice a second while the page is in view. The console only reads.

import * as panels from "./panels.js";
import { find, put } from "./rows.js";

const POLL_MS = 500;
const PATIENCE_MS = 3000;
const ROWS = 50;
const SEARCHED_DECISIONS = 200;

let token = null;
let isLive = false;
let heardAt = null;

class Locked extends Error {}

async function ask(name, query = {}) {
  // A header's characters are taken as bytes, and the gateway expects UTF-8.
  const bytes = token && String.fromCharCode(...new TextEncoder().encode(token));
  const response = await fetch(`api/${name}?${new URLSearchParams(query)}`, {
    headers: bytes ? { Authorization: `Bearer ${bytes}` } : {},
    redirect: "error",
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.status === 401) throw new Locked();
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

async function refresh() {
  const problemsOnly = find("#problems").checked;
  const status = await ask("status");
  const [rfqs, holds, decisions] = await Promise.all([
    ask("rfqs", { limit: ROWS }),
    ask("holds", { limit: ROWS }),
    find("#pause").checked ? null : ask("decisions", { limit: problemsOnly ? SEARCHED_DECISIONS : ROWS }),
  ]);
  const nowMs = performance.now();
  panels.showStatus(status);
  panels.showRfqs(rfqs, nowMs);
  panels.showHolds(holds, nowMs);
  if (decisions) panels.showDecisions(decisions, problemsOnly);
  panels.move(nowMs);
  heardAt = status.time;
}

async function poll() {
  try {
    if (!document.hidden) {
      await refresh();
      isLive = true;
      find("main").hidden = false;
    }
  } catch (error) {
    isLive = false;
    if (error instanceof Locked) return lock();
    panels.showOutage(heardAt);
  }
  document.body.classList.toggle("stale", !isLive);
  setTimeout(poll, POLL_MS);
}

function lock() {
  panels.showLocked();
  put(find("#unlock-problem"), token ? "That is not this gateway's token." : "");
  token = null;
  find("main").hidden = true;
  find("#unlock").hidden = false;
  find("#token").focus();
}

function animate() {
  if (isLive) panels.move(performance.now());
  if (matchMedia("(prefers-reduced-motion: reduce)").matches) setTimeout(animate, POLL_MS);
  else requestAnimationFrame(animate);
}

find("#unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  token = find("#token").value.trim();
  event.target.reset();
  event.target.hidden = true;
  poll();
});

let lookups = 0;
find("#lookup form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const turn = ++lookups; // a slow answer must not replace a later question's
  try {
    const answer = await ask("explain", { symbol: find("#symbol").value });
    if (turn === lookups) panels.showAnswer(answer);
  } catch (error) {
    if (turn === lookups) panels.showNoAnswer(error.message);
  }
});

find("#problems").addEventListener("change", () => (find("#pause").checked = false));

// Text that is cut short shows whole under the pointer.
find("main").addEventListener("pointerover", ({ target }) => {
  if (!target.children.length && target.scrollWidth > target.clientWidth) target.title = target.textContent;
});

poll();
animate();
