import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import { format as prettify, resolveConfig } from "prettier";
import { drawChart } from "./chart.js";
import { digits } from "./measure.js";

const page = new URL("../../docs/performance.md", import.meta.url);
const chart = new URL("../../docs/performance.svg", import.meta.url);

const PEERS = [
  "ioredis",
  "redis",
  "connect-redis",
  "rate-limit-redis",
  "lmdb",
  "lru-cache",
  "node-cache",
  "bentocache",
];

const line = (cells) => `| ${cells.join(" | ")} |`;
const markdown = (header, rows) => [header, header.map(() => "---"), ...rows].map(line).join("\n");

function describeMachine() {
  const version = (name) =>
    JSON.parse(fs.readFileSync(new URL(`../node_modules/${name}/package.json`, import.meta.url))).version;
  const peers = PEERS.map((name) => `${name} ${version(name)}`);
  const redis = /v=(\S+)/.exec(execFileSync("redis-server", ["--version"]))[1];
  const hardware = `${os.availableParallelism()} cores (${os.cpus()[0].model.trim()}), ${Math.round(os.totalmem() / 2 ** 30)} GiB`;
  return `${hardware}, ${os.type()}, Node ${process.versions.node}.\nPeers: Redis ${redis}, ${peers.join(", ")}.`;
}

/** The results of one workload. It prints them as they come. */
export class Report {
  targets = [];
  comparisons = [];
  tables = {};

  /** The first of `peers` is the one that `target`, if there is one, is about. */
  compare(title, result, { peers, target, lowerIsBetter = false, format }) {
    const show = (name) => format(result.of(name), name);
    const ratio = result.ratio("hivemap", peers[0]);
    const met = lowerIsBetter ? ratio <= target : ratio >= target;
    const against = peers.map((peer) => `${peer}: ${show(peer)}`).join("; ");
    const goal = `${lowerIsBetter ? "≤" : "≥"} ${target}×`;
    this.#target([title, show("hivemap"), against, `${digits(ratio, 2)}×`], target ? goal : "", met || !target);
    for (const peer of peers.filter((name) => name !== "node-cache")) {
      const advantage = lowerIsBetter ? result.ratio(peer, "hivemap") : result.ratio("hivemap", peer);
      this.comparisons.push({ title, peer, advantage });
    }
  }

  bound(title, text, goal, met) {
    this.#target([title, text, "", ""], `≤ ${goal}`, met);
  }

  table(name, header, rows) {
    console.log(`\n${(this.tables[name] = markdown(header, rows))}`);
  }

  #target(cells, goal, met) {
    this.targets.push([...cells, met ? goal : `${goal}, **missed**`]);
    console.log(line(this.targets.at(-1)));
  }
}

/** Replaces what stands between each `<!-- name -->` and the next `<!-- end -->`. */
export async function writeManual(reports) {
  const header = ["work", "hivemap", "peers", "ratio to the first", "target"];
  const targets = markdown(
    header,
    reports.flatMap((report) => report.targets),
  );
  const sections = Object.assign({ targets, machine: describeMachine() }, ...reports.map(({ tables }) => tables));
  let text = fs.readFileSync(page, "utf8");
  for (const [name, content] of Object.entries(sections)) {
    const section = new RegExp(`(<!-- ${name} -->)[^]*?(<!-- end -->)`);
    if (!section.test(text)) throw new Error(`docs/performance.md has no place for "${name}"`);
    text = text.replace(section, (_, start, end) => `${start}\n\n${content}\n\n${end}`);
  }
  fs.writeFileSync(page, await prettify(text, { ...(await resolveConfig(page)), parser: "markdown" }));
  fs.writeFileSync(chart, drawChart(reports.flatMap(({ comparisons }) => comparisons)));
}
