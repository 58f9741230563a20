// npm run bench [-- <workload>...]   prints the figures
// npm run bench -- --write           runs everything, and rewrites the tables and the chart of docs/performance.md
// npm run bench -- --write reads     the same, but the other workloads keep the results of their last --write
// BENCH_ROUNDS=3 takes fewer rounds than 5. BENCH_HIVEMAP=<absolute package folder> measures another build.
import fs from "node:fs";
import { parseArgs } from "node:util";
import { Report, writeManual } from "./lib/report.js";

const WORKLOADS = [
  "reads",
  "writes",
  "counters",
  "bystanders",
  "busy-manager",
  "express-8",
  "express-2",
  "stale-reads",
  "single-reads",
  "catching-up",
  "large-values",
  "housekeeping",
  "latency",
  "memory",
  "joining",
  "growth",
  "call-costs",
  "bulk",
  "hit-ratio",
  "read-through",
  "http",
  "redis-backend",
  "postgres-backend",
  "member-cost",
];

const { values, positionals } = parseArgs({ options: { write: { type: "boolean" } }, allowPositionals: true });
if (positionals.some((name) => !WORKLOADS.includes(name))) {
  console.error(`Give any of these, or none for all: ${WORKLOADS.join(", ")}`);
  process.exit(2);
}

if (values.write && process.env.BENCH_HIVEMAP) {
  console.error("--write is for this checkout's figures: unset BENCH_HIVEMAP");
  process.exit(2);
}

const saved = new URL("results.json", import.meta.url);
const reports =
  values.write && positionals.length > 0 && fs.existsSync(saved) ? JSON.parse(fs.readFileSync(saved)) : {};
for (const name of positionals.length > 0 ? positionals : WORKLOADS) {
  await (await import(`./workloads/${name}.js`)).run((reports[name] = new Report()));
  if (values.write) fs.writeFileSync(saved, JSON.stringify(reports));
}
if (values.write) {
  const missing = WORKLOADS.filter((name) => !reports[name]);
  if (missing.length === 0) await writeManual(WORKLOADS.map((name) => reports[name]));
  else console.error(`The manual is rewritten once these have results too: ${missing.join(" ")}`);
}
