// What each panel shows of the API's answers.

import { HALTED, askToCancel, askToReset, askToResume, place } from "./changes.js";
import { Rows, find, joined, put, sentence } from "./rows.js";

const SESSION = {
  active: ["Up", "good"],
  disconnected: ["Down", "bad"],
  logon_sent: ["Logging on", "warn"],
  logout_sent: ["Logging out", "warn"],
};
const RFQ = {
  unacknowledged: ["Not acknowledged", "warn"],
  reserved: ["Backs a hold", "note"],
  used: ["Used", "quiet"],
  refused: ["Refused", "bad"],
  expired: ["Expired", "quiet"],
  no_window: ["No window", "quiet"],
};
const AWAITS = {
  window: "until it may enter",
  acknowledgement: "for the exchange's answer",
  second_order: "for the second order",
  exposure: "while an own order rests",
  connection: "for the connection",
};
const VERDICT = {
  forwarded: "good",
  released: "good",
  compliant: "good",
  held: "note",
  cancelled: "quiet",
  undetermined: "warn",
  alert: "warn",
  rejected: "bad",
  violation: "bad",
};
const SHOWN_TROUBLES = 6;
const SHOWN_DECISIONS = 50;
const TIMESTAMP = /\d{4}-\d\d-\d\dT(\d\d:\d\d:\d\d\.\d)\d{5}Z/g;

const number = (value) => value.toLocaleString("en-US");
const seconds = (value) => `${Math.max(0, value).toFixed(1)} s`;
const label = (protocol) => protocol && `${protocol}-Cross`;
const share = (part, whole) => Math.min(1, Math.max(0, part / whole || 0));

function count(panel, shown, total, which) {
  const text = shown < total ? `${which} ${number(shown)} of ${number(total)}` : number(total);
  put(find(`${panel} .count`), total ? text : "");
}

// The heading, and sessions

const banners = new Rows("#banners", "#banner-row", (it) => it.title, (fields, it, element) => {
  element.dataset.tone = it.tone;
  put(fields.title, it.title);
  put(fields.text, it.text);
  put(fields.button, it.button);
  fields.button.onclick = it.onClick;
});

const routes = new Rows("#sessions ul", "#route-row", (it) => it.route, (fields, it) => {
  put(fields.name, it.route);
  const dialects = it.exchange_dialect === it.dialect ? it.dialect : `${it.dialect} to ${it.exchange_dialect}`;
  put(fields.about, joined(it.firm, dialects));
  if (it.stopped) put(fields.tag, "stopped", "bad");
  else if (it.halt) put(fields.tag, "halted", "bad");
  else put(fields.tag, it.mode === "monitor" ? "monitor" : "", "quiet");
  for (const side of ["trader", "exchange"]) {
    put(fields[side], ...SESSION[it[side].state]);
    put(fields[`${side}Numbers`], `in ${it[side].next_in} · out ${it[side].next_out}`);
  }
});

function showState(text, tone) {
  put(find("#state"), text, tone);
  document.title = tone === "good" ? "Crossgate" : `${text} · Crossgate`;
}

function troublesOf(it) {
  const { route, stopped, warning, exchange } = it;
  const troubles = [];
  if (stopped) {
    const text = `${sentence(stopped.reason)}. From a shell: ${stopped.command}`;
    const remedy = { button: "Bring it back…", onClick: () => askToReset(it) };
    troubles.push({ tone: "bad", title: `Route ${route} is stopped.`, text, ...remedy });
  } else if (exchange.logout_text) {
    troubles.push({ tone: "warn", title: `The exchange logged ${route} out:`, text: exchange.logout_text });
  }
  if (warning) {
    const title = `On ${route}, at ${warning.time.slice(11, 19)} UTC:`;
    troubles.push({ tone: "warn", title, text: `${warning.text}.` });
  }
  return troubles;
}

export function showStatus(status) {
  const isStandby = status.role === "standby";
  if (isStandby) showState("Standby", "note");
  else if (status.routes.some((it) => it.stopped)) showState("Route stopped", "bad");
  else if (status.halts.length) showState("Halted", "bad");
  else if (status.not_ready) showState("Not ready", "bad");
  else showState("Live", "good");
  const edition = status.edition ? `Rule 539.C, edition ${status.edition}` : "No edition is in force";
  put(find("#about"), joined(edition, `version ${status.version}`));
  put(find("#clock"), `${status.time.slice(11, 19)} UTC`);

  const { cluster } = status;
  find("#cluster").hidden = !cluster;
  if (cluster) put(find("#cluster"), `Cluster: ${cluster.summary}`, cluster.healthy ? "good" : "bad");

  const news = status.halts.map(({ route, scope }) => ({
    tone: "bad",
    title: `${sentence(HALTED[scope])} are halted ${place(route)}.`,
    text: "Cancels still pass.",
    button: "Resume…",
    onClick: () => askToResume({ route, scope }),
  }));
  if (status.not_ready && !isStandby) {
    const [cause] = status.not_ready.split(". Route "); // a stopped route has a banner of its own
    news.push({ tone: "bad", title: "Nothing is being forwarded:", text: `${cause}.` });
  }
  const troubles = status.routes.flatMap(troublesOf).toSorted((a, b) => (b.tone === "bad") - (a.tone === "bad"));
  news.push(...troubles.slice(0, SHOWN_TROUBLES));
  if (troubles.length > SHOWN_TROUBLES) {
    const title = `${number(troubles.length - SHOWN_TROUBLES)} more like these.`;
    news.push({ tone: "warn", title, text: "To list them all: crossgate ctl status" });
  }
  if (status.reload_error) {
    news.push({ tone: "warn", title: "A reload failed, so the old files stay in force.", text: status.reload_error });
  }
  for (const text of status.expiring) news.push({ tone: "warn", title: "Expiry:", text: `${text}.` });
  banners.show(news);
  find("#halt").hidden = isStandby;

  const upOn = (it) => (it.trader.state === "active") + (it.exchange.state === "active");
  const up = status.routes.reduce((sum, it) => sum + upOn(it), 0);
  put(find("#sessions .count"), isStandby ? "" : `${up} of ${2 * status.routes.length} up`);
  routes.show(status.routes.toSorted((a, b) => upOn(a) - upOn(b)));
}

export function showLocked() {
  showState("Locked", "quiet");
  find("#cluster").hidden = find("#halt").hidden = true;
  banners.show([]);
}

export function showOutage(since) {
  showState("No contact", "bad");
  const text = since ? `What is shown is from ${since.slice(11, 19)} UTC. Trying again.` : "Trying again.";
  banners.show([{ tone: "bad", title: "The gateway does not answer.", text }]);
}

// RFQs and holds. Between answers they move on the browser's own steady clock, so the two need not agree.

const rfqs = new Rows("#rfqs ul", "#rfq-row", (it) => [it.route, it.rfq_id, it.instrument], (fields, it) => {
  put(fields.instrument, it.instrument);
  put(fields.about, joined(it.route, it.rfq_id));
  const terms = it.windows.map((each) => `${label(each.protocol)} from ${seconds(each.opens_s)}`);
  fields.track.setAttribute("aria-label", terms.join(", ") || "No window");
  // Where the A- and R-Cross wait for different times, each has a lane.
  const [first, second = first] = it.windows;
  fields.second.hidden = first?.opens_s === second?.opens_s && first?.closes_s === second?.closes_s;
  for (const [lane, window] of [[fields.first, first], [fields.second, second]]) {
    lane.style.setProperty("--opens", share(window?.opens_s, it.closes));
    lane.style.setProperty("--closes", window ? share(window.closes_s, it.closes) : 1);
  }
});

function moveRfq(fields, it, element, nowMs) {
  const age = it.age_s + (nowMs - it.heardMs) / 1000;
  const isTicking = !RFQ[it.state] && age <= it.closes;
  const ahead = it.windows.filter((each) => age < each.opens_s);
  let [text, tone] = RFQ[it.state] ?? RFQ.expired;
  let protocols = it.windows.map((each) => label(each.protocol)).join(", ");
  if (isTicking && age < it.opens) {
    [text, tone] = [`Opens in ${seconds(it.opens - age)}`, "warn"];
  } else if (isTicking) {
    [text, tone] = [`Open for ${seconds(it.closes - age)}`, "good"];
  }
  if (isTicking && ahead.length && !fields.second.hidden) {
    const when = (each) => (age < each.opens_s ? `in ${Math.ceil(each.opens_s - age)} s` : "now");
    protocols = it.windows.map((each) => `${each.protocol} ${when(each)}`).join(", ");
  }
  put(fields.state, text, tone);
  put(fields.protocols, protocols);
  element.classList.toggle("spent", tone === "quiet" || tone === "bad");
  fields.track.style.setProperty("--now", share(age, it.closes));
}

export function showRfqs({ rfqs: newest, total }, heardMs) {
  const isSpent = (it) => ["used", "refused", "expired", "no_window"].includes(it.state);
  const items = newest.map((it) => ({
    ...it,
    heardMs,
    opens: Math.min(...it.windows.map((each) => each.opens_s)),
    closes: Math.max(0, ...it.windows.map((each) => each.closes_s)),
  }));
  rfqs.show(items.toSorted((a, b) => isSpent(a) - isSpent(b)));
  count("#rfqs", newest.length, total, "newest");
}

const holds = new Rows("#holds ul", "#hold-row", (it) => [it.route, it.id], (fields, it) => {
  put(fields.instrument, it.instrument);
  put(fields.protocol, label(it.protocol));
  put(fields.about, joined(it.route, it.id));
  put(fields.awaits, AWAITS[it.awaits]);
  fields.cancel.ariaLabel = `Cancel ${it.id}`;
  fields.cancel.onclick = () => askToCancel(it);
});

function moveHold(fields, it, nowMs) {
  const since = (nowMs - it.heardMs) / 1000;
  const isTimed = it.release_in_s !== null;
  put(fields.left, isTimed ? seconds(it.release_in_s - since) : "Waiting");
  fields.meter.style.setProperty("--now", isTimed ? share(it.held_s + since, it.held_s + it.release_in_s) : 0);
}

export function showHolds({ holds: oldest, total }, heardMs) {
  const soonest = (a, b) => (a.release_in_s ?? Infinity) - (b.release_in_s ?? Infinity) || 0;
  holds.show(oldest.map((it) => ({ ...it, heardMs })).sort(soonest));
  count("#holds", oldest.length, total, "oldest");
}

export function move(nowMs) {
  rfqs.each((fields, it, element) => moveRfq(fields, it, element, nowMs));
  holds.each((fields, it) => moveHold(fields, it, nowMs));
}

// Decisions

const decisions = new Rows("#decisions ul", "#decision-row", (it) => [it.time, it.cross_id], (fields, it) => {
  put(fields.time, it.time.slice(11, 21));
  fields.time.title = it.time;
  put(fields.verdict, it.verdict, VERDICT[it.verdict]);
  put(fields.instrument, it.instrument ?? "no instrument");
  put(fields.about, joined(label(it.protocol), it.route, it.cross_id));
  put(fields.reason, it.reason, VERDICT[it.verdict]);
  put(fields.detail, it.detail.replace(TIMESTAMP, "$1"));
  put(fields.notes, it.notes.join(". "));
});

export function showDecisions({ decisions: newest, total }, problemsOnly) {
  const wanted = problemsOnly ? newest.filter((it) => ["warn", "bad"].includes(VERDICT[it.verdict])) : newest;
  const shown = wanted.slice(0, SHOWN_DECISIONS);
  decisions.show(shown);
  if (problemsOnly) put(find("#decisions .count"), `${wanted.length} in the newest ${newest.length}`);
  else count("#decisions", shown.length, total, "newest");
}

// The look-up

const protocols = new Rows("#answer ul", "#protocol-row", (it) => it.protocol, (fields, it) => {
  put(fields.name, label(it.protocol), it.permitted ? "good" : "quiet");
  const allocation = it.allocation ? `; ${it.allocation} allocation ${it.bpm_percent}%` : "";
  put(fields.how, it.permitted ? it.detail + allocation : "not permitted", it.permitted ? "plain" : "quiet");
  put(fields.notes, it.notes.join(". "));
});

export function showAnswer(answer) {
  const groups = [answer.product_group, ...answer.other_groups].join(" + ");
  if (answer.may_cross) {
    put(find("#verdict"), `${answer.instrument} may be crossed`, "good");
    put(find("#ruling"), joined(`${groups} ${answer.kind}`, `as of ${answer.time.slice(11, 19)} UTC`));
  } else {
    put(find("#verdict"), `${answer.instrument} may not be crossed`, "bad");
    put(find("#ruling"), `${answer.reason}: ${answer.detail}`);
  }
  protocols.show(answer.may_cross ? answer.protocols : []);
  const basis = answer.rests_on && answer.to_correct ? [answer.rests_on, answer.to_correct] : [];
  put(find("#basis"), [...answer.warnings, ...basis].join(" "));
}

export function showNoAnswer(problem) {
  put(find("#verdict"), "No answer", "bad");
  put(find("#ruling"), sentence(problem));
  protocols.show([]);
  put(find("#basis"), "");
}
