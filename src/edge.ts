// The package in the Edge runtime, which has no files and no Node modules. Next.js bundles its cache handlers' files
// into middleware and edge routes, so opening a handle there must do no harm. Using one says why it cannot work.

import { StorageError } from "./api/errors.js";

export { StorageError, Storage as default };

/** A handler's file may listen for errors. */
const HARMLESS = new Set(["on", "once", "off", "addListener", "removeListener"]);

export class Storage {
  constructor(readonly name: string) {
    const handle: Storage = new Proxy(this, {
      get(target, key): unknown {
        if (key in target || typeof key === "symbol" || key === "then") return Reflect.get(target, key);
        if (key === "close") return () => Promise.resolve();
        return HARMLESS.has(key) ? () => handle : () => refuse(name);
      },
    });
    return handle;
  }

  static shared(name: string): Storage {
    return new Storage(name);
  }
}

function refuse(name: string): never {
  const message = `The store "${name}" cannot be used in the Edge runtime. Give this route or middleware the Node.js one.`;
  throw new StorageError("ERR_INCOMPATIBLE", message);
}
