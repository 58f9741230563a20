export { StorageError, type ErrorCode } from "./api/errors.js";
export type { Frozen, ValueAt } from "./api/schema.js";
export { Storage, Storage as default } from "./storage.js";
export type {
  Backend,
  Change,
  IncrementOptions,
  LoadContext,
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
} from "./api/types.js";
