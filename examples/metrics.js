// Feeds stats() and the diagnostics channels to Prometheus, and prints what a scrape would get.
//
// In an application, answer GET /metrics with registry.metrics(). The figures are each process's own, so scrape
// every process, or gather them with prom-client's AggregatorRegistry.
import { subscribe } from "node:diagnostics_channel";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Storage } from "hivemap";
import { Counter, Gauge, Histogram, Registry } from "prom-client";

function registerMetrics(store, registry) {
  const labels = { store: store.name };
  const metric = (name, help, more) => ({
    name: `hivemap_${name}`,
    help,
    labelNames: ["store"],
    registers: [registry],
    ...more,
  });

  /** A metric that is read from the store at each scrape. `aggregator` says how to combine the workers of a cluster. */
  function scraped(Type, name, help, read, aggregator = "sum") {
    function collect() {
      this.reset();
      if (!store.closed) this.inc(labels, read(store.stats()));
    }
    new Type(metric(name, help, { aggregator, collect }));
  }

  scraped(Counter, "hits_total", "Reads that found a value.", (stats) => stats.hits);
  scraped(Counter, "misses_total", "Reads that found none.", (stats) => stats.misses);
  scraped(Gauge, "pending_writes", "Writes not yet acknowledged.", (stats) => stats.pendingWrites);
  scraped(Gauge, "connected", "1 while this handle has a link.", () => Number(store.connected), "min");
  // Every member reports these for the whole store, so adding them up would count them many times.
  scraped(Gauge, "entries", "Live entries.", (stats) => stats.entries, "max");
  scraped(Gauge, "bytes", "Encoded size of the entries.", (stats) => stats.bytes, "max");
  scraped(Counter, "evictions_total", "Entries evicted.", (stats) => stats.evictions, "max");
  scraped(Counter, "expirations_total", "TTLs that ended.", (stats) => stats.expirations, "max");
  scraped(Gauge, "term", "Grows with each change of manager.", (stats) => stats.term, "max");

  // The channels carry the news of every store in the process.
  function onChannel(topic, listener) {
    subscribe(`hivemap:${topic}`, (message) => {
      if (message.name === store.name && message.path === store.path) listener(message);
    });
  }

  const errors = new Counter(metric("errors_total", "Background faults."));
  const snapshots = new Histogram(metric("snapshot_seconds", "Time to write a snapshot.", { buckets: [0.1, 1, 10] }));
  errors.inc(labels, 0);
  onChannel("error", () => errors.inc(labels));
  onChannel("snapshot", ({ durationMs }) => snapshots.observe(labels, durationMs / 1000));
}

const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-example-"));
const store = new Storage("cache", { path: folder, maxSize: 2 });
const registry = new Registry();
registerMetrics(store, registry);

await store.sync();
for (const key of ["a", "b", "c"]) store.set(key, "some value");
for (const key of ["a", "b", "c"]) store.get(key);
await store.flush();
console.log(await registry.metrics());

await store.close();
fs.rmSync(folder, { recursive: true });
