// Asks the API twice a second while the page is in view.

import { Locked, ask, hasToken, setToken } from "./api.js";
import * as changes from "./changes.js";
import * as panels from "./panels.js";
import { find, put } from "./rows.js";

const POLL_MS = 500;
const ROWS = 50;
const SEARCHED_DECISIONS = 200;

let isLive = false;
let heardAt = null;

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
  changes.follow(status, holds.holds);
  heardAt = status.time;
}

async function poll(refusal = "") {
  try {
    if (!document.hidden) {
      await refresh();
      isLive = true;
      find("main").hidden = false;
    }
  } catch (error) {
    isLive = false;
    if (error instanceof Locked && !hasToken()) return lock(refusal);
    if (error instanceof Locked) {
      setToken(null); // on the gateway's own machine, reading needs none
      return poll(error.message);
    }
    panels.showOutage(heardAt);
  }
  document.body.classList.toggle("stale", !isLive);
  changes.showTokenButtons(heardAt === null);
  setTimeout(poll, POLL_MS);
}

function lock(refusal) {
  changes.dismiss();
  panels.showLocked();
  put(find("#unlock-problem"), refusal);
  changes.showTokenButtons(true);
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
  setToken(find("#token").value.trim());
  event.target.reset();
  event.target.hidden = true;
  poll();
});

for (const warning of document.querySelectorAll(".no-tls")) warning.hidden = isSecureContext;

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
