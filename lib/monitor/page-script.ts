/** The script of the monitor's page. It polls `/stats`, and draws the last minute of each pool. */
export const SCRIPT = String.raw`
"use strict";
const WINDOW = 60000;
const SLOW_SHOWN = 10;
const SERIES = { used: "checkedOut", idle: "freeCount", waiting: "waiting" };
const base = location.origin + location.pathname.replace(/\/?$/, "/");
const cards = new Map();

// Spell out control characters, which would be invisible or reverse the direction of the text.
const spell = (char) => ({ "\n": "\\n", "\r": "\\r", "\t": "\\t" })[char] ?? "\\u" + char.charCodeAt(0).toString(16).padStart(4, "0");
const oneLine = (text) => text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, spell);
const put = (root, selector, text) => (root.querySelector(selector).textContent = oneLine(text));
const count = (n) => n.toLocaleString("en");

function time(ms) {
  if (ms < 0.1) return "<0.1 ms";
  const [value, unit] = ms < 1000 ? [ms, " ms"] : ms < 120000 ? [ms / 1000, " s"] : [ms / 60000, " min"];
  return value.toFixed(value < 10 ? 1 : 0) + unit;
}

// Estimates a percentile of the times that were recorded since the earlier histogram, by interpolating inside
// a bucket.
function percentile(share, now, earlier) {
  const total = now.count - (earlier?.count ?? 0);
  if (total === 0) return "–";
  const buckets = now.buckets.map(({ le, count }, i) => ({ le, count: count - (earlier?.buckets[i].count ?? 0) }));
  buckets.push({ le: now.max, count: total });
  const index = buckets.findIndex(({ count }) => count >= share * total);
  const low = buckets[index - 1] ?? { le: 0, count: 0 };
  const high = buckets[index];
  return time(low.le + ((Math.min(high.le, now.max) - low.le) * (share * total - low.count)) / (high.count - low.count));
}

function drawChart(card, history) {
  const now = history.at(-1);
  const peaks = history.flatMap((stats) => Object.values(SERIES).map((key) => stats[key]));
  const top = Math.max(1, now.maxSize, ...peaks);
  const x = (stats) => (WINDOW + stats.at - now.at) / 1000;
  put(card, ".top", count(top));
  for (const [name, key] of Object.entries(SERIES)) {
    const line = "M" + history.map((stats) => x(stats) + " " + (1 - stats[key] / top)).join("L");
    put(card, "." + name + " b", count(now[key]));
    card.querySelector(".line." + name).setAttribute("d", line);
    card.querySelector(".area." + name)?.setAttribute("d", line + "V1H" + x(history[0]));
  }
}

function holderItem({ age, stack = "" }) {
  const item = document.createElement("li");
  const place = document.createElement("code");
  const frame = stack.split("\n").find((line) => !/node_modules|node:|dist.(pool|session|connection|manager|adapters)/.test(line));
  place.textContent = frame?.match(/[^\\/(\s]+:\d+/)?.[0] ?? "";
  item.title = stack;
  item.append(time(age) + " ", place);
  return item;
}

// Draws the slow statements. Only changed cells are written, so that the user can select and copy a
// statement.
function drawSlow(table, statements) {
  const body = table.tBodies[0];
  table.hidden = statements.length === 0;
  while (body.rows.length > statements.length) body.deleteRow(-1);
  statements.forEach(({ sql, count: runs, mean, max }, index) => {
    const row = body.rows[index] ?? body.insertRow();
    [oneLine(sql), count(runs), time(mean), time(max)].forEach((text, column) => {
      const cell = row.cells[column] ?? row.insertCell();
      if (cell.textContent !== text) cell.textContent = text;
    });
  });
}

function drawReload(failure) {
  const notice = document.querySelector("#reload");
  notice.hidden = !failure;
  if (!failure) return;
  const title = "The reload of " + new Date(failure.time).toLocaleString() + " failed, and nothing was changed:";
  notice.textContent = [title, ...failure.message.split("\n")].map(oneLine).join("\n");
}

function draw({ card, history }, slowStatements, { status = "", cause = "" } = {}) {
  const now = history.at(-1);
  put(card, "h2", now.name);
  put(card, ".status", status);
  card.querySelector(".status").className = "status " + status;
  put(card, ".cause", cause);
  put(card, ".limits", "minPool " + now.minPool + " · maxPool " + (now.maxPool ?? "∞") + " · maxSize " + (now.maxSize || "∞"));
  drawChart(card, history);
  for (const [row, earlier] of [[".recent td", history[0].waitTime], [".overall td"]]) {
    card.querySelectorAll(row).forEach((cell, i) => (cell.textContent = percentile([0.5, 0.95, 0.99][i], now.waitTime, earlier)));
  }
  card.querySelector("ol").replaceChildren(...now.holders.map(holderItem));
  drawSlow(card.querySelector(".slow"), slowStatements.slice(0, SLOW_SHOWN));
  const closed = Object.values(now.destroyed).reduce((sum, n) => sum + n, 0);
  const totals = { borrows: now.requests, timeouts: now.timeouts, opened: now.created, closed, "failed connects": now.connectFailures };
  put(card, ".totals", Object.entries(totals).map(([name, n]) => name + " " + count(n)).join(" · "));
}

function show({ name, pools, health, reloadFailure }) {
  const at = performance.now();
  put(document, "#name", name);
  drawReload(reloadFailure);
  for (const [pool, { card }] of cards) {
    if (Object.hasOwn(pools, pool)) continue;
    card.remove();
    cards.delete(pool);
  }
  for (const { slowStatements = [], ...stats } of Object.values(pools)) {
    if (!cards.has(stats.name)) {
      const card = document.querySelector("template").content.firstElementChild.cloneNode(true);
      cards.set(stats.name, { card: document.querySelector("main").appendChild(card), history: [] });
    }
    const entry = cards.get(stats.name);
    // Drop samples that are too old, or that have higher counts than now: those came from an earlier pool or
    // another process.
    entry.history = entry.history.filter((old) => old.at > at - WINDOW && old.requests <= stats.requests);
    entry.history.push({ ...stats, at });
    draw(entry, slowStatements, Object.hasOwn(health, stats.name) ? health[stats.name] : undefined);
  }
}

function setState(text, isStale) {
  put(document, "#state", text);
  document.body.classList.toggle("stale", isStale);
}

async function poll() {
  try {
    const response = await fetch(base + "stats" + location.search, { signal: AbortSignal.timeout(5000) });
    show(await response.json());
    setState(cards.size > 0 ? "live" : "no pools", false);
  } catch {
    setState("no answer from the server", true);
  }
  setTimeout(poll, 1000);
}

poll();
`;
