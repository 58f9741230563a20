import type { Backend } from "./api/types.js";
import { MemoryDriver, MemoryStore } from "./backends/memory/memory-driver.js";
import type { DriverFactory } from "./log/driver.js";
import { systemRuntime } from "./platform/runtime.js";

/**
 * A backend for tests: no file, socket or other process. Handles that are given the same one share its stores, by name.
 *
 * ```ts
 * const store = new Storage("name", { backend: memoryBackend() });
 * ```
 */
export function memoryBackend(): Backend {
  const runtime = systemRuntime();
  const stores = new Map<string, MemoryStore>();
  const backend: DriverFactory = {
    kind: "memory",
    location: runtime.randomId(),
    runtime,
    open(member, { name, persist }) {
      const key = `${persist} ${name}`;
      const store = stores.get(key) ?? new MemoryStore(runtime.randomId());
      stores.set(key, store);
      return new MemoryDriver(store, member, runtime.clock, () => persist || stores.delete(key));
    },
  };
  return backend;
}
