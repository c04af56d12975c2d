import { createHash } from "node:crypto";
import { SCRIPT } from "./page-script";

const STYLE = `
:root { color-scheme: light dark; --back: #f4f5f7; --card: #fff; --text: #1b2130; --soft: #626b7d; --line: #e2e5eb;
  --used: #2563eb; --idle: #0d9488; --waiting: #c2570c; --up: #15803d; --degraded: #b45309; --down: #c81e1e }
@media (prefers-color-scheme: dark) {
  :root { --back: #11141b; --card: #1a1f2a; --text: #e5e8ef; --soft: #98a2b6; --line: #2c3342;
    --used: #6ba1ff; --idle: #2dd4bf; --waiting: #fb923c; --up: #4ade80; --degraded: #fbbf24; --down: #f87171 }
}
body { max-width: 1040px; margin: 0 auto; padding: 20px; background: var(--back); color: var(--text);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums }
header { display: flex; flex-wrap: wrap; gap: 4px 12px; align-items: baseline }
h1, h2, h3, p, ol { margin: 0; overflow-wrap: anywhere }
h1 { font-size: 20px } h2 { font-size: 17px; white-space: pre-wrap }
h3, th, #state, .limits, .cause, .totals, .axis { color: var(--soft); font-size: 12px; font-weight: 400 }
#state, .limits { margin-left: auto } .stale #state { color: var(--down) } .stale main { opacity: .45 }
section { display: grid; grid-template-columns: minmax(0, 1fr) 310px; gap: 12px 28px; margin-top: 16px;
  padding: 16px 20px; background: var(--card); border: 1px solid var(--line); border-radius: 10px }
section header, .slow, .totals { grid-column: 1 / -1 }
@media (max-width: 720px) { section { grid-template-columns: minmax(0, 1fr) } }
.status { padding: 0 9px; border: 1px solid; border-radius: 10px; font-size: 12px; font-weight: 600 }
.status:empty { display: none } .up { color: var(--up) } .degraded { color: var(--degraded) } .down { color: var(--down) }
.used { color: var(--used) } .idle { color: var(--idle) } .waiting { color: var(--waiting) }
.now { display: flex; gap: 24px } .now b { font-size: 24px }
.axis { display: flex; justify-content: space-between }
svg { display: block; width: 100%; height: 110px; overflow: visible; border: solid var(--line); border-width: 1px 0 }
path { fill: none; stroke: currentColor; stroke-width: 2; stroke-linejoin: round; vector-effect: non-scaling-stroke }
path.area { fill: currentColor; stroke: none; opacity: .12 }
table { width: 100%; margin-bottom: 12px; border-collapse: collapse; table-layout: fixed; white-space: nowrap }
th, td { padding: 3px 0; border-bottom: 1px solid var(--line); text-align: right } th:first-child { text-align: left }
.slow { margin: 0 } .slow th + th { width: 72px } .slow td { vertical-align: top }
.slow td:first-child { text-align: left; white-space: normal; overflow-wrap: anywhere; font: 12px/20px ui-monospace, monospace }
#reload { margin-top: 16px; padding: 10px 20px; border: 1px solid; border-radius: 10px; white-space: pre-wrap }
ol { padding: 0; list-style: none } ol:empty::before { content: "none" }
li { overflow: hidden; text-overflow: ellipsis; white-space: nowrap } li code { color: var(--soft); font-size: 11px }
`;

const BODY = `
<header><h1>dbpool</h1><span id="name"></span><span id="state" role="status">loading</span></header>
<p id="reload" class="down" role="alert" hidden></p>
<main></main>
<template><section>
  <header><h2></h2><span class="status"></span><span class="cause"></span><span class="limits"></span></header>
  <div>
    <p class="now"><span class="used"><b></b> used</span><span class="idle"><b></b> idle</span><span class="waiting"><b></b> waiting</span></p>
    <p class="axis top"></p>
    <svg viewBox="0 0 60 1" preserveAspectRatio="none" role="img" aria-label="Used, idle and waiting over the last minute">
      <path class="used area"/><path class="waiting line"/><path class="idle line"/><path class="used line"/>
    </svg>
    <p class="axis"><span>a minute ago</span><span>now</span></p>
  </div>
  <div>
    <table>
      <tr><th>Wait<th>p50<th>p95<th>p99
      <tr class="recent"><th>last minute<td><td><td>
      <tr class="overall"><th>since start<td><td><td>
    </table>
    <h3>Oldest holders</h3><ol></ol>
  </div>
  <table class="slow" hidden><thead><tr><th>Slowest statements<th>count<th>mean<th>longest<tbody></table>
  <p class="totals"></p>
</section></template>
`;

/**
 * The monitor's page. It is a constant: names and statements arrive as JSON and are set as text, so they
 * cannot inject HTML.
 */
export const PAGE = `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>dbpool</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<body>${BODY}<script>${SCRIPT}</script></html>
`;

function hash(source: string): string {
  return `'sha256-${createHash("sha256").update(source).digest("base64")}'`;
}

/** The page's Content-Security-Policy, which allows only its own script and style. */
export const PAGE_POLICY = [
  "default-src 'none'",
  `script-src ${hash(SCRIPT)}`,
  `style-src ${hash(STYLE)}`,
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'self'",
  "require-trusted-types-for 'script'",
].join("; ");
