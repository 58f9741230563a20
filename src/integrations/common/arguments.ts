import { StorageError, type Storage } from "../../index.js";

/** @internal By shape, since the handle may come from the other of the ESM and CommonJS builds. */
export function checkStorage(caller: string, storage: Storage, place = "its first argument"): Storage {
  if (typeof (storage as Partial<Storage> | undefined)?.sync === "function") return storage;
  throw new StorageError("ERR_INVALID_ARGUMENT", `${caller} takes a Storage as ${place}.`);
}

/** @internal */
export function checkPrefix(prefix: unknown): string {
  if (typeof prefix === "string" && prefix !== "") return prefix;
  const message = "The option prefix must be a string that is not empty: it keeps these keys apart from all others.";
  throw new StorageError("ERR_INVALID_ARGUMENT", message);
}

/** @internal */
export function checkPositive(option: string, value: unknown, unit = "milliseconds"): number {
  if (typeof value === "number" && value > 0) return value;
  throw new StorageError("ERR_INVALID_ARGUMENT", `The option ${option} must be a number of ${unit} above 0.`);
}

/** @internal */
export function checkBoolean(option: string, value: unknown): boolean {
  if (typeof value === "boolean") return value;
  throw new StorageError("ERR_INVALID_ARGUMENT", `The option ${option} must be true or false.`);
}
