import { Storage } from "hivemap";

const options = { maxBytes: 1_000_000 };
// The manual's way to import what needs Node.
if (process.env.NEXT_RUNTIME !== "edge") {
  const { normalize } = await import("node:path");
  options.path = normalize(process.env.DATA_FOLDER);
}

export const store = Storage.shared("next", options);
