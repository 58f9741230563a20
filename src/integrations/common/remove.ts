import type { Storage } from "../../index.js";

/** Deletes an entry, and resolves to whether it was there. Start no other deletion of it until then. */
export async function remove(storage: Storage, key: string): Promise<boolean> {
  const wasHere = storage.delete([key]);
  let existed = false;
  // This replica may lag, so the log has the last word. A sync first would keep the delete from a handle that closes.
  const stop = storage.watch([key], ({ type, local }) => {
    existed ||= type === "resync" ? wasHere : type === "delete" && local;
  });
  await storage.sync().finally(stop);
  return existed;
}
