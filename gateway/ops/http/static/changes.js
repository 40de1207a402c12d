// What an operator can change. Each change is a question in the one dialog, and is sent only once confirmed.

import * as api from "./api.js";
import { find, put, sentence } from "./rows.js";

export const HALTED = { crosses: "crosses", orders: "all new orders" };
export const place = (route) => (route ? `on ${route}` : "everywhere");

const OUTCOME_MS = 8000;
const IN_DOUBT = "The gateway did not answer. The change may have been made: look at the page before you try again.";

const dialog = find("#change");
const form = find("#change form");

let latest = null; // the API's last status and holds
let question = null; // () => what the dialog says and would send, as things stand
let isSending = false;
let outcomeTimer;

export function follow(status, holds) {
  latest = { status, holds };
  if (dialog.open && !isSending) show();
}

function askToHalt() {
  const names = latest.status.routes.map((it) => it.route).toSorted();
  find("#where").replaceChildren(new Option("Every route", ""), ...names.map((name) => new Option(name, name)));
  open(() => {
    const [scope, route] = [form.elements.scope.value, find("#where").value || null];
    const refused = scope === "orders" ? "New orders, replaces, quotes and crosses" : "New crosses";
    return {
      title: "Halt trading?",
      text: `${refused} are refused until you resume, even after a restart. Held crosses are rejected.`,
      caution: "Cancels still pass. Orders that rest at the exchange stay there.",
      hasChoices: true,
      button: `Halt ${HALTED[scope]} ${place(route)}`,
      request: ["halt", { scope, route }],
    };
  });
}

export function askToResume({ route, scope }) {
  open(() => {
    const { halts } = latest.status;
    const others = halts.filter((it) => it.route !== route && (route === null || it.route === null));
    const left = others.map((it) => `${HALTED[it.scope]} ${place(it.route)}`).join(", ");
    return {
      title: `Resume ${HALTED[scope]} ${place(route)}?`,
      text: "They reach the exchange again at once. What the halt refused is not sent.",
      caution: left && `Still halted afterwards: ${left}.`,
      obstacle: !halts.some((it) => it.route === route && it.scope === scope) && "This halt has been lifted or changed.",
      button: "Resume",
      request: ["resume", { route }],
    };
  });
}

export function askToCancel({ route, id, instrument, protocol }) {
  open(() => {
    const hold = latest.holds.find((it) => it.route === route && it.id === id);
    const left = hold?.release_in_s ? ` for ${Math.ceil(hold.release_in_s)} s more` : "";
    return {
      title: `Cancel ${id}?`,
      text: `It is held on ${route}, in ${instrument}${left}. If you cancel it, the trader gets a report.`,
      caution: protocol === "G" ? "A first order that has entered stays live at the exchange." : "",
      obstacle: !hold && "This hold has ended. Decisions says how.",
      dismissal: "Keep it",
      button: "Cancel the hold",
      request: ["cancel", { route, id }],
    };
  });
}

/** It does what the stop's own command does. */
export function askToReset({ route, stopped }) {
  const session = { route, side: "exchange" };
  const numbers = stopped.next_out ? `${stopped.next_out} as its own next number` : "both sequence numbers at 1";
  const remedy = `The gateway logs on to the exchange again, with ${numbers}.`;
  open(() => ({
    title: `Bring ${route} back?`,
    text: `${sentence(stopped.reason)}. ${remedy} No earlier order is sent again.`,
    caution: "Reports may have been lost. Check the route's open orders and fills with the exchange.",
    command: stopped.command,
    obstacle:
      !latest.status.routes.some((it) => it.route === route && it.stopped?.time === stopped.time) &&
      "This stop has been lifted.",
    button: stopped.next_out ? `Set the number to ${stopped.next_out}` : "Reset the numbers",
    request: stopped.next_out
      ? ["set-sequence", { ...session, next_out: stopped.next_out }]
      : ["reset-sequence", session],
  }));
}

/** A hold may last only 5 s, which is no time to go and find the token. */
function askForToken() {
  open(() => ({
    title: "Be ready to act",
    text: "Halting, resuming, cancelling a hold and bringing a route back all need the token. Each will still ask first.",
    button: "Keep the token",
  }));
}

export function showTokenButtons(isLocked) {
  find("#remember").hidden = isLocked || api.hasToken();
  find("#forget").hidden = isLocked || !api.hasToken();
}

export function dismiss() {
  dialog.close();
}

function open(asked) {
  question = asked;
  form.reset();
  put(find("#change .problem"), "");
  show();
  dialog.showModal();
  // Never the confirming button, or a key that is held down would answer its own question.
  find(api.hasToken() ? "#dismiss" : "#change-token").focus();
}

function show() {
  const it = question();
  put(find("#change h2"), it.title);
  put(find("#change-text"), it.text);
  put(find("#caution"), it.caution);
  put(find("#command"), it.command);
  put(find("#obstacle"), it.obstacle || "");
  put(find("#dismiss"), it.obstacle ? "Close" : (it.dismissal ?? "Not now"));
  put(find("#confirm"), it.button);
  find("#confirm").classList.toggle("danger", Boolean(it.request));
  find("#choices").hidden = !it.hasChoices;
  find("#credentials").hidden = find("#credentials").disabled = api.hasToken();
  find("#confirm").disabled = isSending || Boolean(it.obstacle);
  find("#dismiss").disabled = isSending;
}

async function send() {
  const { request } = question();
  const typed = find("#change-token").value.trim();
  find("#change-token").value = "";
  put(find("#change .problem"), "");
  isSending = true;
  show();
  try {
    if (request) {
      const { detail, isJournalled } = await api.change(...request, typed);
      showOutcome(detail, isJournalled ? "good" : "warn");
    } else {
      await api.tryToken(typed);
    }
    dialog.close();
  } catch (error) {
    let problem = request ? IN_DOUBT : "The gateway did not answer.";
    if (error instanceof api.Locked) problem = error.message;
    if (error instanceof api.Refused) problem = `Nothing was changed: ${error.message}.`;
    if (dialog.open) put(find("#change .problem"), problem);
    else showOutcome(problem, "bad");
  }
  isSending = false;
  show();
  showTokenButtons(false);
  if (dialog.open) find(api.hasToken() ? "#dismiss" : "#change-token").focus();
}

/** Only good news goes away by itself. */
function showOutcome(text, tone) {
  const outcome = find("#outcome");
  put(find("#outcome span"), text);
  outcome.dataset.tone = tone;
  outcome.hidden = false;
  clearTimeout(outcomeTimer);
  if (tone === "good") outcomeTimer = setTimeout(() => (outcome.hidden = true), OUTCOME_MS);
}

form.addEventListener("change", show);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  send();
});
// The second click of a double click may fall where the dialog has just opened.
find("#confirm").addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
find("#dismiss").addEventListener("click", dismiss);
dialog.addEventListener("close", () => (find("#change-token").value = ""));
find("#remember").addEventListener("click", askForToken);
find("#forget").addEventListener("click", () => {
  api.setToken(null);
  showTokenButtons(false);
});
find("#halt").addEventListener("click", askToHalt);
find("#outcome button").addEventListener("click", () => (find("#outcome").hidden = true));
