export { StorageError, type ErrorCode } from "./errors.js";
export type { Frozen, ValueAt } from "./schema.js";
export { Storage, Storage as default } from "./storage.js";
export type {
  Backend,
  Change,
  IncrementOptions,
  LoadOptions,
  LockContext,
  LockOptions,
  Member,
  Path,
  SetOptions,
  Stats,
  StorageEvents,
  StorageOptions,
  StoreOptions,
  Ttl,
} from "./types.js";
